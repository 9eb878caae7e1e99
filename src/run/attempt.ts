import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Connection } from '../database/connection';
import type { Database } from '../database/database';
import { AttemptOverError, ignore, MigrationFailedError, shorten } from '../base/errors';
import type { Direction, Script } from '../files/loader';
import type { Migration } from '../plan/survey';
import type { Statement } from '../sql/statement';
import { Backoff, TableBusyError } from '../context/backoff';
import { explainFailure } from './failure';
import { Mark } from './mark';
import { Router } from './router';
import type { Run } from '../context/run';

/** Stands between a file's statement and the server. It must call `send`, and give back the result. */
export type Observer = (
  connection: Connection,
  statement: Statement,
  send: (statement: Statement) => Promise<unknown>,
) => Promise<unknown>;

export interface Step {
  migration: Migration;
  direction: Direction;
  script: Script;
}

/** One try at one file: `perform`, then `record`, or `abandon` if either fails. */
export class Attempt {
  readonly name: string;
  readonly mark: Mark;
  readonly router: Router;
  /** Empty for as long as the file may be wrapped. */
  unwrappedBecause: string;
  private readonly started = Date.now();
  private readonly unsettled = new Set<Promise<unknown>>();
  private end: () => void = ignore;
  private readonly ended = new Promise<void>((resolve) => (this.end = resolve));
  private readonly stopListening: () => void;
  private failure?: { cause: unknown; halted: Promise<void> };
  private isFileDone = false;

  constructor(
    readonly run: Run,
    readonly database: Database,
    readonly step: Step,
    private readonly observer?: Observer,
  ) {
    this.name = step.migration.name;
    this.mark = new Mark(run, database, step.migration, step.direction);
    this.router = new Router(this);
    this.unwrappedBecause = whyNotWrap(step.script, run, database);
    database.connections.onLost = (error) => this.abort(error);
    this.stopListening = run.stop.whenCancelled((reason) => this.abort(reason));
    if (database.connections.lost) this.abort(database.connections.lost);
  }

  get mayWrap(): boolean {
    return !this.unwrappedBecause && !this.mark.isDurable;
  }

  get durationMs(): number {
    return Date.now() - this.started;
  }

  async perform(callScript: () => unknown): Promise<void> {
    const { engine } = this.database;
    const isForeign = this.step.script.reach === 'foreign';
    await this.assertLive();
    // Such a file may call execSync, and no heartbeat gets out meanwhile.
    await engine.work.allowSilence(isForeign);
    if (isForeign && !this.mayWrap) {
      await this.mark.save(engine.main, this.unwrappedBecause);
      this.mark.workCommitted = true;
    }

    const runAndSettle = async (): Promise<void> => {
      await callScript();
      // The turn lets an unawaited chain send its next query, and lets Node report a rejection that nobody handled.
      do await Promise.all(this.unsettled).then(() => nextTurn());
      while (this.unsettled.size);
    };
    await this.assertLive();
    await Promise.race([runAndSettle(), this.ended]);
    await this.assertLive();
    if (this.router.hasOpenTransaction) {
      throw new MigrationFailedError('It left a transaction of its own open.', 'Commit it, and await the commit.');
    }
    this.isFileDone = true;
  }

  async record(): Promise<void> {
    const { engine, store } = this.database;
    const statements = this.mark.recordSql(this.durationMs, this.router.main.isWrapped);
    await this.router.closeExtras();
    if (this.router.main.isWrapped) {
      await this.mark.committing(engine.work.wrapper!.commit(statements));
    } else {
      await engine.work.reset('commit');
      await this.writePatiently(() => this.mark.committing(store.write(statements)));
    }
    this.stopListening();
  }

  /** Rolls back what can be, settles the mark, and throws the error that says what is left. */
  async abandon(cause: unknown): Promise<never> {
    const { mark, database } = this;
    const { work } = database.engine;
    this.abort(cause);
    this.stopListening();
    await this.failure?.halted;
    const reason = mark.lostInCommit ?? (this.failure ? this.failure.cause : cause);
    await this.router.closeExtras();

    let isMarked = mark.isDurable;
    try {
      await work.reset('rollback');
      if (mark.isDurable) {
        const isChanged =
          mark.workCommitted || (mark.rowChanges.size > 0 && (await work.rollbackMayMiss([...mark.rowChanges])));
        await database.store.write(isChanged ? mark.failureSql(reason) : mark.clearSql());
        isMarked = isChanged;
      }
    } catch {
      // The server rolls back when we disconnect, and a durable mark stays.
    }
    const error = explainFailure(reason, this, isMarked ? mark.progress : undefined);
    error.details.durationMs = this.durationMs;
    throw error;
  }

  /** Ends the attempt whatever the file does: from now on its queries fail. */
  abort(cause: unknown): void {
    // Work that has committed is recorded even so: interrupting that would only leave it half-applied.
    if (this.failure || (this.isFileDone && !this.router.main.isWrapped)) return;
    this.failure = { cause, halted: this.router.halt() };
    this.end();
  }

  async assertLive(): Promise<void> {
    if (!this.failure && !this.isFileDone) return;
    // A file that retries in a loop must not starve the clean-up.
    await nextTurn();
    if (this.failure) throw new AttemptOverError(`Lockstep has ended ${this.name}.`);
    const late = new MigrationFailedError(
      `${this.name} sent a query after it had finished, and the query was not run.`,
      'Await everything that the migration starts. It is recorded, so put the missing work in a new migration.',
    );
    this.run.stop.cancel(late);
    throw new AttemptOverError(late.message);
  }

  get isAborted(): boolean {
    return this.failure !== undefined;
  }

  /** Lockstep's own SQL in the middle of a file. The file cannot catch its failure. */
  async ownWork<T>(work: () => Promise<T>): Promise<T> {
    try {
      return await work();
    } catch (error) {
      this.abort(error);
      await this.assertLive();
      throw error;
    }
  }

  /** Keeps the file from being recorded before this has settled, without counting as its handler. */
  track<T>(work: Promise<T>): Promise<T> {
    const settled: Promise<unknown> = work.catch(ignore).finally(() => this.unsettled.delete(settled));
    this.unsettled.add(settled);
    return work.then();
  }

  stopWrapping(because: string): void {
    if (this.unwrappedBecause) return;
    this.unwrappedBecause = because;
    this.run.log.info('transaction.ended', `The rest of ${this.name} runs as written: ${because}`, {
      migration: this.name,
    });
  }

  observe(...[connection, statement, send]: Parameters<Observer>): Promise<unknown> {
    if (this.run.log.showsSql) this.run.log.debug('sql', shorten(statement.text, 10_000), { migration: this.name });
    return this.observer ? this.observer(connection, statement, send) : send(statement);
  }

  /** Pauses before a statement is sent again, or ends the attempt. */
  async backOff(backoff: Backoff, busy: TableBusyError): Promise<void> {
    const { stop } = this.run;
    const pause = backoff.nextPause(busy, 'statement');
    if (pause === undefined) {
      this.abort(busy);
    } else if (this.mark.workCommitted) {
      // Stopping now would leave it half-applied, so it uses the grace period.
      await stop.sleep(pause, this.ended);
    } else {
      await this.ownWork(() => stop.sleep(pause).then(() => stop.throwIfRequested()));
    }
    await this.assertLive();
  }

  private async writePatiently(write: () => Promise<void>): Promise<void> {
    const { work, main } = this.database.engine;
    const backoff = new Backoff(this.run, this.name);
    for (;;) {
      try {
        return await write();
      } catch (error) {
        const mayRetry = work.isBusy(error) && !this.run.stop.isRequested;
        const pause = mayRetry ? backoff.nextPause(new TableBusyError(main.blockers), 'statement') : undefined;
        if (pause === undefined) throw error;
        await this.run.stop.sleep(pause);
      }
    }
  }
}

function whyNotWrap({ transaction, reach, because }: Script, { settings }: Run, { engine }: Database): string {
  if (!engine.work.wrapper) return 'MySQL cannot roll back a schema change';
  if (transaction !== undefined) return transaction ? '' : 'it opts out of the transaction';
  if (settings.transaction === 'never') return 'MIGRATE_TRANSACTION is never';
  return reach === 'self-contained' ? '' : `it ${because}`;
}

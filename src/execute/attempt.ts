import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { AttemptOverError, driverErrorOf, ignore, type LockstepError, MigrationFailedError } from '../base/errors';
import { type Backoff, patiently, type TableBusyError } from '../context/backoff';
import type { Run } from '../context/run';
import type { Database } from '../history/database';
import type { Direction, Script } from '../migrations/loader';
import { formatDuration } from '../log/log';
import type { Migration } from '../history/survey';
import { hasWork, isPostponed, type Standing } from '../policy/states';
import type { Statement } from '../sql/statement';
import { MetadataGuard } from './metadata-guard';
import type { Accompany, Interceptor, Execute } from './interceptor';
import { explainFailure } from './failure';
import { Loops } from './loops';
import { Mark } from './mark';
import { Pool } from './pool';
import { wishOf } from './wish';

// The queue behind our wait drains in this time, and a longer pause would keep our other locks for nothing.
const PAUSE_WITH_LOCKS_MS = 200;

export interface Step {
  migration: Migration;
  direction: Direction;
  script: Script;
  /** How long its promises may take to show that more is to come. Node's own take one turn. */
  settlesMs?: number;
  /** Why this try gets no transaction, where an earlier one had to give way. */
  gaveWay?: string;
}

type Stage = { name: 'running' } | { name: 'recording' } | { name: 'failed'; cause: unknown; halted: Promise<void> };

/** One try at one file: `perform`, then `record`, or `abandon` if either fails. */
export class Attempt {
  readonly name: string;
  readonly mark: Mark;
  readonly router: Pool;
  readonly loops: Loops;
  readonly books: MetadataGuard;
  readonly companion: Interceptor;
  standing: Standing;
  /** Why it runs without a transaction of Lockstep's. */
  notAtomic?: string;
  /** Errors under a lock timeout that the file chose. They are its failures, and no reason to try again. */
  readonly ownTimeouts = new Set<unknown>();
  private stage: Stage = { name: 'running' };
  private readonly started = Date.now();
  private readonly unsettled = new Set<Promise<unknown>>();
  private tracked = 0;
  private end: () => void = ignore;
  private readonly ended = new Promise<void>((resolve) => (this.end = resolve));
  private readonly stopListening: () => void;

  constructor(
    readonly run: Run,
    readonly database: Database,
    readonly step: Step,
    accompany?: Accompany,
  ) {
    this.name = step.migration.name;
    this.mark = new Mark(run, database, step.migration, step.direction);
    this.router = new Pool(this);
    this.loops = new Loops({ ...step.script, ...(run.settings.sequelizeOptions.retry ? { mayCatch: true } : {}) });
    const [wish, because] = wishOf(step, run.settings, database.engine);
    this.standing = { wish, hasCommitted: false, mayReplay: step.script.reload !== undefined };
    this.notAtomic = because;
    this.companion = accompany?.(this) ?? {};
    this.books = new MetadataGuard(
      run.log,
      database.engine.tables,
      this.name,
      step.script.externalAccess !== undefined,
    );
    database.connections.onLost = (error) => this.abort(error);
    this.stopListening = run.stop.whenCancelled((reason) => this.abort(reason));
    run.stop.mustFinish = (remainingMs) => this.mustFinish(remainingMs);
    if (database.connections.lost) this.abort(database.connections.lost);
  }

  get durationMs(): number {
    return Date.now() - this.started;
  }

  private get closingSql(): string[] {
    return this.companion.closingSql?.() ?? [];
  }

  get isLive(): boolean {
    return this.stage.name === 'running';
  }

  get isAborted(): boolean {
    return this.stage.name === 'failed';
  }

  async perform(callScript: () => unknown): Promise<void> {
    const { work, hasTransactionalDdl } = this.database.engine;
    const { externalAccess, transaction } = this.step.script;
    await this.assertLive();
    // Such a file may call execSync, and no heartbeat gets out meanwhile.
    await work.configure(externalAccess !== undefined);
    await this.companion.begin?.();
    if (externalAccess && this.standing.wish === 'never') {
      if (hasTransactionalDdl && transaction === undefined && this.run.settings.transaction === 'auto') {
        const remedy = 'If that cannot reach the database, export "transaction: true" to give it one.';
        const message = `${this.name} runs without a transaction, because it ${externalAccess}. ${remedy}`;
        this.run.log.info('transaction.skipped', message, { migration: this.name });
      }
      await this.mark.save(work);
      this.standing.hasCommitted = true;
    }

    const { settlesMs } = this.step;
    const runAndSettle = async (): Promise<void> => {
      await callScript();
      // The turn lets an unawaited chain send its next query, and lets Node report a rejection that nobody handled.
      for (let seen = -1; seen < this.tracked;) {
        seen = this.tracked;
        await Promise.all(this.unsettled);
        await nextTurn();
        if (settlesMs) await sleep(settlesMs);
      }
      await this.router.main.turns.idle;
    };
    await this.assertLive();
    const running = runAndSettle().catch((error) => {
      if (this.stage.name === 'failed' && this.stage.cause === driverErrorOf(error)) this.stage.cause = error;
      throw error;
    });
    await Promise.race([running, this.ended]);
    await this.assertLive();
    if (this.router.lanes.some((lane) => lane.hasOwnTransaction)) {
      throw new MigrationFailedError('It left a transaction of its own open.', 'Commit it, and await the commit.');
    }
    this.companion.returned?.();
    this.stage = { name: 'recording' };
  }

  async record(): Promise<void> {
    const { engine, store } = this.database;
    const { main } = this.router;
    const hasSentNothing = this.tracked === 0 && !this.step.script.externalAccess;
    const recordSql = (): string[] => [...this.mark.recordSql(this.durationMs, hasSentNothing), ...this.closingSql];
    await main.turns.idle;
    await this.router.close('commit');
    if (!isPostponed(main.phase) || !(await this.commitWithRecord(recordSql))) {
      // With autocommit off, MySQL has work to commit here.
      this.standing.hasCommitted ||= hasWork(main.phase);
      await engine.work.reset('commit');
      if (this.books.wereMet) await store.restoreTables().then(() => store.refresh(this.step.migration));
      await patiently(this.run, engine, () => this.mark.committing(store.write(recordSql())), this.name);
    }
    this.stopListening();
  }

  /** Gives false if the history was busy. Then the work has committed with a mark, lest its locks be kept meanwhile. */
  private async commitWithRecord(recordSql: () => string[]): Promise<boolean> {
    const { engine, store } = this.database;
    const { main } = this.router;
    if (this.books.wereMet) await store.refresh(this.step.migration);
    if (await this.mark.committing(engine.work.finish(recordSql(), main.phase.name !== 'holding'))) return true;
    if (!this.isAborted) this.stage = { name: 'running' };
    await main.notify({ type: 'elsewhere', because: 'another session has locked the history' });
    await this.assertLive();
    this.stage = { name: 'recording' };
    return false;
  }

  /** Rolls back what can be, settles the mark, and throws the error that says what is left. */
  async abandon(cause: unknown): Promise<never> {
    const { mark, companion } = this;
    const {
      store,
      engine: { work },
    } = this.database;
    this.abort(cause);
    this.stopListening();
    const failure = this.stage.name === 'failed' ? this.stage : { cause, halted: undefined };
    await Promise.all([failure.halted, nextTurn()]);
    const reason = mark.lostInCommit ?? failure.cause;

    const explain = (isMarked: boolean): LockstepError =>
      explainFailure(reason, this, isMarked ? mark.progress : undefined);
    const settle = async (): Promise<LockstepError> => {
      const areOthersClean = await this.router.close('rollback');
      await work.reset('rollback');
      if (!mark.isDurable) return explain(false);
      const { hasCommitted } = this.standing;
      const isRolledBack = (hasCommitted || (await work.cleanUp())) && areOthersClean;
      if (this.books.wereMet) await store.restoreTables();
      const isChanged = hasCommitted || !isRolledBack;
      if (isChanged && companion.halfApplied) return companion.halfApplied(reason, isRolledBack, explain(true));
      await store.write(isChanged ? mark.failureSql(reason) : [...mark.clearSql(), ...this.closingSql]);
      return explain(isChanged);
    };
    // The server rolls back when we disconnect, and a durable mark stays.
    const error = await settle().catch(() => explain(mark.isDurable));
    error.details.durationMs = this.durationMs;
    throw error;
  }

  /** Ends the attempt whatever the file does: from now on its queries fail. */
  abort(cause: unknown): void {
    // Work that has committed is recorded even so: interrupting that would only leave it half-applied.
    if (this.isAborted || (this.stage.name === 'recording' && !isPostponed(this.router.main.phase))) return;
    this.stage = { name: 'failed', cause, halted: this.router.halt() };
    this.end();
  }

  private mustFinish(remainingMs: number): boolean {
    const isInTransaction = this.router.lanes.every(({ phase }) => phase.name !== 'idle');
    if (!this.isLive || !(this.standing.hasCommitted || (this.mark.isDurable && !isInTransaction))) return false;
    const message = `${this.name} cannot be rolled back, so it may go on for ${formatDuration(remainingMs)} (MIGRATE_SHUTDOWN_LIMIT)`;
    this.run.log.warn('stopping.deferred', message, { migration: this.name, remainingMs });
    return true;
  }

  async assertLive(): Promise<void> {
    if (this.isLive) return;
    // A file that retries in a loop must not starve the clean-up.
    await nextTurn();
    if (this.isAborted) throw new AttemptOverError(`Lockstep has ended ${this.name}.`);
    const late = new MigrationFailedError(
      `${this.name} sent a query after it had finished, and the query was not run.`,
      'Await everything that the migration starts. It is recorded, so put the missing work in a new migration.',
    );
    this.run.stop.cancel(late);
    throw new AttemptOverError(late.message);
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
    this.tracked++;
    return work.then();
  }

  /** Takes a policy's word for where the file stands, and says so when its transaction is over. */
  advance(standing: Standing, because?: string, cancelled = false): void {
    const { wish } = this.standing;
    this.standing = standing;
    if (wish === 'never' || standing.wish !== 'never') return;
    this.notAtomic = because;
    const again = cancelled ? '. Its running statement was cancelled, and is sent again' : '';
    const message = `The rest of ${this.name} runs without a transaction: ${because}${again}`;
    this.run.log[wish === 'always' ? 'warn' : 'info']('transaction.ended', message, {
      migration: this.name,
      cancelled,
    });
  }

  relay(statements: Statement[], execute: Execute): Promise<unknown> {
    return this.companion.relay?.(statements, execute) ?? execute(statements);
  }

  /** Pauses before a statement is sent again, or ends the attempt. */
  async backOff(backoff: Backoff, busy: TableBusyError): Promise<void> {
    const { stop } = this.run;
    const pause = backoff.nextPause(busy, 'statement', this.router.holdsLocks ? PAUSE_WITH_LOCKS_MS : undefined);
    if (pause === undefined) {
      this.abort(busy);
    } else if (this.standing.hasCommitted) {
      // Stopping now would leave it half-applied, so it uses the grace period.
      await stop.sleep(pause, this.ended);
    } else {
      await this.ownWork(() => stop.sleep(pause).then(() => stop.throwIfRequested()));
    }
    await this.assertLive();
  }
}

import { setImmediate as nextTurn } from 'node:timers/promises';
import { type LockstepError, MigrationFailedError } from '../base/errors';
import { patiently, TableBusyError } from '../context/backoff';
import { formatDuration } from '../log/log';
import type { Statement } from '../sql/statement';
import { explainFailure } from './failure';
import { compose, type Intercept } from './interceptor';
import { Lifetime } from './lifetime';
import { Mark } from './mark';
import { MetadataGuard } from './metadata-guard';
import { WrongDatabaseError } from './other-databases';
import { isLocksteps, mysqlPolicy, postgresPolicy } from './policy';
import { Pool } from './pool';
import type { SessionContext } from './session';
import { startingModeOf, type Step } from './step';
import { TransactionState } from './transaction-state';

/** What the attempts of one run share. */
export type RunContext = Pick<SessionContext, 'run' | 'database' | 'parser' | 'waiting' | 'sharedMs'> & {
  awaitedNotes: { left: number };
};

/** The one try at a file: `perform`, then `record`, or `abandon` if either fails. */
export class Attempt {
  readonly context: SessionContext;
  readonly pool: Pool;
  private readonly started: number;
  private readonly halted: Promise<void>;
  private readonly stopListening: () => void;

  /** @param MarkClass decides what is written before a commit, and with the last one. */
  constructor(shared: RunContext, step: Step, intercepts: Intercept[], MarkClass = Mark) {
    this.started = step.startedAt ?? Date.now();
    const { run, database } = shared;
    const { engine, connections } = database;
    const { name } = step.migration;
    const policy = engine.hasTransactionalDdl ? postgresPolicy : mysqlPolicy;
    const state = new TransactionState(policy, startingModeOf(step, run.settings, engine), run.log, name);
    const lifetime = new Lifetime(name, run.stop);
    const guard = new MetadataGuard(run.log, engine.tables, name, step.script.externalAccess !== undefined);
    const view = {
      ...shared,
      step,
      lifetime,
      state,
      mark: new MarkClass(run, database, step, guard, shared.awaitedNotes),
    };
    const interceptor = compose(intercepts.map((intercept) => intercept(view)));
    this.context = { ...view, interceptor, guard, ownTimeouts: new Set() };
    this.pool = new Pool(this.context);
    shared.waiting.nextFile(step.script.externalAccess !== undefined);

    this.halted = lifetime.aborted.then(() => this.pool.halt());
    lifetime.mayAbort = () => lifetime.isLive || isLocksteps(this.pool.main.transaction);
    connections.onLost = (error) => lifetime.abort(error);
    this.stopListening = run.stop.whenCancelled((reason) => lifetime.abort(reason));
    run.stop.mustFinish = (remainingMs) => this.mustFinish(remainingMs);
    if (connections.lost) lifetime.abort(connections.lost);
  }

  get durationMs(): number {
    return Date.now() - this.started;
  }

  async perform(callScript: () => unknown): Promise<void> {
    const { step, state, mark, lifetime, interceptor } = this.context;
    const { driver, turns } = this.pool.main;
    await lifetime.assertLive();
    // A file with external access may call execSync, which stops the heartbeat, so the server has to allow silence.
    await driver.configure(step.script.externalAccess !== undefined);
    this.explainSkippedTransaction();
    if (state.hasCommitted) await mark.save(driver);
    await interceptor.begin();
    await lifetime.assertLive();

    const running = (async () => {
      await callScript();
      await lifetime.settle(step.settlesMs);
      await turns.idle;
    })();
    await Promise.race([running.catch((error) => lifetime.abort(error)), lifetime.aborted]);
    await lifetime.assertLive();
    if (this.pool.sessions.some(({ transaction, hasBegun }) => transaction.name === 'own' && hasBegun)) {
      throw new MigrationFailedError('It left a transaction of its own open.', 'Commit it, and await the commit.');
    }
    interceptor.returned();
    lifetime.stage = 'recording';
  }

  async record(): Promise<void> {
    const { run, database, step, mark, guard, lifetime, interceptor } = this.context;
    const { main } = this.pool;
    const hasSentNothing = lifetime.started === 0 && !step.script.externalAccess && !step.script.backfill;
    const recordSql = (): string[] => [...mark.recordSql(this.durationMs, hasSentNothing), ...interceptor.closingSql()];
    mark.stopNotes();
    await main.turns.idle;
    await this.pool.close('commit');
    if (!isLocksteps(main.transaction) || !(await this.commitWithRecord(recordSql))) {
      await main.driver.reset('commit');
      await this.restoreTables();
      if (guard.wereMet) await database.store.refresh(step.migration);
      const write = (): Promise<void> => mark.committing(database.store.write(recordSql()));
      await patiently(run, database.engine, write, step.migration.name);
    }
    this.stopListening();
  }

  /** Rolls back what can be, settles the mark, and throws the error that says what is left. */
  async abandon(thrown: unknown): Promise<never> {
    const { run, database, state, mark, lifetime, interceptor, waiting } = this.context;
    const { main } = this.pool;
    // With autocommit off, a file on MySQL can return with its work uncommitted. Recording the file commits that work,
    // so after a failure at that stage it may have committed.
    const mayHaveCommitted =
      lifetime.stage === 'recording' && main.transaction.name === 'own' && main.transaction.hasWork;
    lifetime.abort(thrown);
    this.stopListening();
    mark.stopNotes();
    if (lifetime.stage === 'aborted') await Promise.all([this.halted, nextTurn()]);
    const cause = mark.lostInCommit ?? (lifetime.stage === 'aborted' ? lifetime.cause : thrown);
    run.secrets.noteFailure(cause);

    const explain = (isMarked: boolean): LockstepError =>
      explainFailure(cause, this.context, isMarked ? mark.progress : undefined);
    const settle = async (): Promise<LockstepError> => {
      const areOthersClean = await this.pool.close('rollback');
      if (main.driver.status === 'open') await main.apply({ type: 'failure' });
      await main.driver.reset('rollback');
      mark.followsStaleWork ||= cause instanceof TableBusyError && (await waiting.hasLeftStaleCopy(main.driver));
      if (!mark.isDurable && !mark.followsStaleWork) return explain(false);
      const isUntouched =
        cause instanceof WrongDatabaseError && cause.isFirstUse && mark.progress.last_statement === null;
      const hasCommitted = (state.hasCommitted && !isUntouched) || mayHaveCommitted;
      const isRolledBack = (hasCommitted || (await main.driver.cleanUp())) && areOthersClean;
      await this.restoreTables();
      const write = (more: string[]): Promise<void> => database.store.write([...mark.failureSql(cause), ...more]);
      if (hasCommitted || !isRolledBack || mark.followsStaleWork) {
        return interceptor.halfApplied({ cause, isRolledBack, error: explain(true), write });
      }
      await database.store.write([...mark.clearSql(), ...interceptor.closingSql()]);
      return explain(false);
    };
    // If the clean-up fails too, the server rolls back when we disconnect, and a mark that is durable stays.
    const error = await settle().catch(() => explain(mark.isDurable));
    error.details.durationMs = this.durationMs;
    throw error;
  }

  /**
   * Whether a run of INSERTs may be sent as one query. That needs an open transaction, since outside one each INSERT
   * would commit by itself. It is ruled out in a resume, which answers the statements one by one.
   */
  async takesBatch({ facts }: Statement): Promise<boolean> {
    const { main } = this.pool;
    const { database, step } = this.context;
    const isOpen = main.transaction.name === 'plain' || main.transaction.name === 'own';
    if (!isOpen || !database.engine.hasTransactionalDdl || step.migration.state === 'half-applied') return false;
    return (await main.between(() => main.driver.leadElsewhere([], facts.writes))) === false;
  }

  /**
   * Commits the file's work together with its history row. If another session has locked the history, it commits the
   * work with the mark instead and gives false, so that the file's locks are not held during the wait.
   */
  private async commitWithRecord(recordSql: () => string[]): Promise<boolean> {
    const { database, step, mark, guard } = this.context;
    const { main } = this.pool;
    await guard.repairJournal(main.driver.connection);
    if (guard.wereMet) await database.store.refresh(step.migration);
    if (await mark.committing(main.driver.finish(recordSql(), main.transaction.name !== 'plain'))) return true;
    await main.apply({ type: 'elsewhere', because: 'another session has locked the history' });
    return false;
  }

  private async restoreTables(): Promise<void> {
    const { database, guard } = this.context;
    if (guard.wereMet) await database.store.restoreTables();
    await guard.repairJournal(database.engine.main);
  }

  private explainSkippedTransaction(): void {
    const { run, database, step } = this.context;
    const { externalAccess, transaction } = step.script;
    const wouldGetOne =
      database.engine.hasTransactionalDdl && transaction === undefined && run.settings.transaction === 'auto';
    if (!externalAccess || !wouldGetOne) return;
    const { name: migration } = step.migration;
    const remedy = 'If that cannot reach the database, export "transaction: true" to give it one.';
    run.log.info(
      'transaction.skipped',
      `${migration} runs without a transaction, because it ${externalAccess}. ${remedy}`,
      { migration },
    );
  }

  private mustFinish(remainingMs: number): boolean {
    const { run, step, state, mark, lifetime } = this.context;
    const isInTransaction = this.pool.sessions.every(({ transaction }) => transaction.name !== 'none');
    if (!lifetime.isLive || !(state.hasCommitted || (mark.isDurable && !isInTransaction))) return false;
    const { name: migration } = step.migration;
    const message = `${migration} cannot be rolled back, so it may go on for ${formatDuration(remainingMs)} (MIGRATE_SHUTDOWN_LIMIT)`;
    run.log.warn('stopping.deferred', message, { migration, remainingMs });
    return true;
  }
}

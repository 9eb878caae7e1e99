import { timeLimits } from '../../base/time-limits';
import { Backoff } from '../../context/backoff';
import type { Run } from '../../context/run';
import { isMariadb, isMysql8OrLater } from '../../dialects/mysql/version';
import type { BatchTools } from '../../execute/backfills';
import type { Step } from '../../execute/step';
import type { Database } from '../../history/database';
import { describeHolders, gaveUpWaiting, POLL_MS } from '../../history/run-lock';
import { type BatchScope, GaveWay, inBatchTransaction } from './batch-transaction';
import { advanced, type Cursor, Cursors, keyIn } from './cursors';
import type { KeyedTable } from './keyed-table';
import type { Locking } from './keys';
import { type BackfillOptions, pauseMsOf } from './options';
import { Pace } from './pace';
import type { BackfillReporter } from './progress';
import { ReplicaLag } from './replica-lag';
import { workOn } from './work';

/**
 * What came of one try at a batch. "not-ours" means that another runner has the run lock or the turn. "over" means that
 * the cursor is finished, reset or in doubt, and the caller must take the run lock to decide what follows.
 */
type BatchResult = 'done' | 'over' | 'not-ours';

/** The batches of one backfill, which run without the run lock. */
export class Walk {
  private readonly run: Run;
  private readonly database: Database;
  private readonly cursors: Cursors;
  private readonly pace: Pace;
  private readonly migration: string;
  /** This field and the next two are reset after each batch that commits. */
  private backoff?: Backoff;
  private gaveWayAt?: number;
  private waiting?: { since: number; reported: number };

  constructor(
    private readonly tools: BatchTools,
    private readonly step: Step,
    private readonly options: BackfillOptions,
    private readonly table: KeyedTable,
    private readonly progress: BackfillReporter,
  ) {
    ({ run: this.run, database: this.database } = tools.context);
    this.cursors = new Cursors(this.database);
    this.pace = new Pace(options.batchSize);
    this.migration = step.migration.name;
  }

  async toTheEnd(): Promise<void> {
    const { stop } = this.run;
    const lag = new ReplicaLag(this.run, this.database, this.migration);
    try {
      while (this.progress.cursor.state !== 'done') {
        await lag.untilCaughtUp();
        stop.throwIfRequested();
        const turn = await this.takeTurn().catch((error) => this.giveWay(error));
        if (turn === 'over' || (turn === 'not-ours' && !(await this.waitForTurn()))) return;
        const pauseMs = turn === 'done' && this.progress.cursor.state === 'walking' && pauseMsOf(this.options.pause);
        if (pauseMs) await stop.sleep(pauseMs);
      }
    } finally {
      await lag.close();
    }
  }

  private async takeTurn(): Promise<BatchResult> {
    const { cursors, pace, progress } = this;
    let turn = 'not-ours' as BatchResult;
    let [cursor, workMs] = [progress.cursor, 0];
    const work = async (scope: BatchScope): Promise<string[]> => {
      if (!(await this.database.engine.lock.tryTurn())) return [];
      const found = await cursors.lock(cursor);
      turn = found?.state === 'walking' ? 'done' : 'over';
      if (turn === 'over') return [];
      const started = performance.now();
      cursor = await this.doBatch(found!, scope);
      workMs = performance.now() - started;
      return [cursors.advanceSql(cursor)];
    };
    await inBatchTransaction(this.tools, this.step, work, pace.limitMs);
    if (turn === 'done') {
      pace.took(workMs);
      progress.moveTo(cursor);
      this.backoff = this.gaveWayAt = this.waiting = undefined;
    }
    return turn;
  }

  private async doBatch(cursor: Cursor, scope: BatchScope): Promise<Cursor> {
    const { table, options, pace } = this;
    const range = await table.nextRange(
      scope.ask,
      keyIn(cursor.last_key),
      keyIn(cursor.end_key),
      pace.size,
      this.locking,
    );
    // From here on the batch holds row locks, and waiting for another, such as a parent row's, risks a deadlock.
    // MariaDB can be told not to wait at all, which MySQL cannot.
    if (isMariadb(this.database.engine.version)) await scope.ask('SET innodb_lock_wait_timeout = 0');
    const queryInterface = scope.queryInterface();
    const transaction = await scope.transaction(queryInterface);
    await this.step.script.backfill!.watched(() => workOn(range, table, options, queryInterface, transaction));
    return advanced(cursor, range);
  }

  /**
   * How a batch locks its range. It may read a row and write it back, so its rows are locked first. Otherwise it could
   * overwrite what the application wrote in between. InnoDB breaks a deadlock at once, by aborting the smaller
   * transaction, which is the application's. So on a server that has NOWAIT, a batch waits only if it is of a single
   * row, and so holds no other.
   */
  private get locking(): Locking {
    const { hasTransactionalDdl: isPostgres, version } = this.database.engine;
    if (isPostgres) return this.options.batch ? 'wait' : 'none';
    return this.pace.size > 1 && (isMariadb(version) || isMysql8OrLater(version)) ? 'nowait' : 'wait';
  }

  private async giveWay(error: unknown): Promise<undefined> {
    if (!(error instanceof GaveWay)) throw error;
    const { run, pace, migration } = this;
    // A row that is merely in frequent use is soon free again. So the back-off begins only when batches have been
    // giving way for some time.
    const isHeld = Date.now() - (this.gaveWayAt ??= Date.now()) >= timeLimits.reportWaitAfter;
    if (pace.size === 1 && error.busy && isHeld) {
      const pauseMs = (this.backoff ??= new Backoff(run, migration)).nextPause(error.busy);
      if (pauseMs === undefined) throw error.busy;
      await run.stop.sleep(pauseMs);
      return;
    }
    pace.shrink();
    const why = error.busy ? 'met a row that another session holds' : 'took too long';
    run.log.debug('backfill.retry', `A batch of ${migration} ${why}. The next has ${pace.size} rows`, { migration });
    await run.stop.sleep(Math.random() * (timeLimits.batch / 5));
  }

  /**
   * Pauses while another runner has the run lock or is doing the batches. Returns false if the cursor is gone or was
   * reset.
   */
  private async waitForTurn(): Promise<boolean> {
    const { settings, log, stop } = this.run;
    const cursor = await this.cursors.read(this.step.migration);
    if (cursor?.run_id !== this.progress.cursor.run_id) return false;
    const now = Date.now();
    if (cursor.rows_done !== this.progress.cursor.rows_done) this.waiting = undefined;
    this.progress.moveTo(cursor);
    const waiting = (this.waiting ??= {
      since: now,
      reported: now + timeLimits.reportWaitAfter - timeLimits.progressEvery,
    });
    const elapsedMs = now - waiting.since;
    const isLate = elapsedMs > Math.max(settings.lockTimeout, timeLimits.reportWaitAfter);
    if (isLate || now - waiting.reported >= timeLimits.progressEvery) {
      waiting.reported = now;
      const holder = await describeHolders(this.database.engine);
      if (isLate) throw gaveUpWaiting(elapsedMs, holder);
      log.info('lock.waiting', `${this.migration} waits for ${holder}`, { holder, elapsedMs });
    }
    await stop.sleep(POLL_MS);
    return true;
  }
}

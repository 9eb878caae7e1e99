/**
 * A backfill begins and ends under the run lock. In between it lets go of the lock, and its batches take turns with
 * whatever else runs. Each commits with the cursor, so there is never anything to repair.
 */
import { HistoryMismatchError, ignore } from '../../base/errors';
import { v8Flags } from '../../base/v8-flags';
import { lookLocked } from '../../commands/look';
import type { BackfillFeature } from '../../commands/features';
import { Backoff } from '../../context/backoff';
import { describeBackfill } from '../../context/status';
import type { BatchTools } from '../../execute/backfills';
import type { Step } from '../../execute/step';
import { refuseHalfApplied, resolveCommand } from '../../history/checks';
import { acquireLock } from '../../history/run-lock';
import { isApplied, type Survey } from '../../history/survey';
import { type BatchScope, GaveWay, inBatchTransaction } from './batch-transaction';
import { type Cursor, Cursors, isStale, progressOf } from './cursors';
import { KeyedTable } from './keyed-table';
import { type BackfillOptions, checkOptions } from './options';
import { Progress } from './progress';
import { Walk } from './walk';

export const runBackfill: BackfillFeature['run'] = (step, tools) => new Backfill(step, tools).carryOut();

class Backfill {
  private readonly options: BackfillOptions;
  private readonly cursors: Cursors;
  private readonly name: string;

  constructor(
    private readonly step: Step,
    private readonly tools: BatchTools,
  ) {
    // Another version of the package may have made them.
    this.options = checkOptions(step.script.backfill!.options);
    this.cursors = new Cursors(tools.context.database);
    this.name = step.migration.name;
  }

  async carryOut(): Promise<Step | undefined> {
    const { run, database } = this.tools.context;
    const { step, name: migration } = this;
    const startedAt = Date.now();
    v8Flags.keepHeapSmall();
    await this.cursors.create(migration);
    const restoreWait = await this.rememberRowWait();
    const [table, cursor] = await this.begin(await this.look());
    const progress = new Progress(run, cursor);
    try {
      while (progress.cursor.state !== 'done') {
        await database.engine.lock.release();
        await new Walk(this.tools, step, this.options, table, progress).toTheEnd();
        await acquireLock(run, database);
        const survey = await this.look();
        if (isApplied(survey.migrations.find(({ stem }) => stem === step.migration.stem)!)) return undefined;
        progress.moveTo(await this.ownCursor(survey, cursor));
      }
    } catch (error) {
      const fields = { migration, ...progressOf(progress.cursor) };
      const message = `${migration} is at ${describeBackfill(fields)}. The next run goes on from there.`;
      if (!(error instanceof HistoryMismatchError)) run.log.warn('backfill.stopped', message, fields);
      throw error;
    } finally {
      progress.end();
      await restoreWait();
    }
    const script = { run: ignore, backfill: step.script.backfill };
    return { ...step, script, startedAt, closingSql: [this.cursors.removeSql(migration)] };
  }

  /** Under the lock. Other runners may have done anything since it was last held. */
  private async look(): Promise<Survey> {
    const { run, database } = this.tools.context;
    const files = this.tools.survey.migrations.flatMap(({ file }) => file ?? []);
    const survey = await lookLocked(database, files);
    refuseHalfApplied(survey.migrations, run.settings);
    await database.store.prepare(survey, []);
    return survey;
  }

  /** Finds the cursor of an earlier run, or writes the first. */
  private async begin(survey: Survey): Promise<[KeyedTable, Cursor]> {
    const { run } = this.tools.context;
    const { name: migration } = this;
    const earlier = await this.cursors.read(this.step.migration);
    const kept = earlier && !isStale(earlier, survey) ? earlier : undefined;
    let table!: KeyedTable;
    let cursor = kept!;
    await this.patiently(async ({ ask, queryInterface }) => {
      table = await KeyedTable.read(queryInterface(), this.options, ask);
      if (kept) return [];
      const end = await table.greatestKey(ask);
      cursor = this.firstCursor(survey, table, end ? JSON.stringify(end) : null, await table.estimateRows(ask));
      return this.cursors.beginSql(cursor);
    });

    if (cursor.walked_table !== table.name || cursor.key_order !== table.order) {
      throw new HistoryMismatchError(
        `${migration} has done part of ${cursor.walked_table} in the order of ${cursor.key_order}, but now walks ${table.name} in the order of ${table.order}.`,
        `Restore the file. Or, to start it over, run "${resolveCommand(migration, 'pending', run.settings)}".`,
        { migration },
      );
    }
    const fields = { migration, ...progressOf(cursor) };
    if (kept) run.log.info('backfill.resumed', `${migration} goes on from ${describeBackfill(fields)}`, fields);
    else if (earlier) {
      const message = `${migration} starts over, since ${earlier.follows} has been undone after it began.`;
      run.log.warn('backfill.restarted', message, { migration });
    }
    return [table, cursor];
  }

  private firstCursor(
    { migrations }: Survey,
    table: KeyedTable,
    end_key: string | null,
    rows_estimate: number,
  ): Cursor {
    const before = migrations.findLast((other) => isApplied(other) && other.name < this.name);
    const now = new Date().toISOString();
    return {
      ...{ name: this.name, state: 'walking', walked_table: table.name, key_order: table.order },
      ...{ last_key: null, end_key, rows_done: 0, rows_estimate },
      ...{ follows: before?.name ?? null, follows_started_at: before?.entry?.started_at ?? null },
      ...{ started_at: now, updated_at: now, run_id: this.tools.context.run.id },
    };
  }

  private async ownCursor(survey: Survey, begun: Cursor): Promise<Cursor> {
    const cursor = await this.cursors.read(this.step.migration);
    if (cursor?.run_id === begun.run_id && !isStale(cursor, survey)) return cursor;
    const why = isStale(begun, survey) ? `${begun.follows} has been undone` : 'somebody has reset its cursor';
    const remedy = 'If it is still wanted, run it again, and it starts over.';
    throw new HistoryMismatchError(`${this.name} has stopped, since ${why}.`, remedy, { migration: this.name });
  }

  /** The table may be locked, as by another tool's schema change. */
  private async patiently(work: (scope: BatchScope) => Promise<string[]>): Promise<void> {
    const { run } = this.tools.context;
    for (const backoff = new Backoff(run, this.name); ; run.stop.throwIfRequested()) {
      try {
        return await inBatchTransaction(this.tools, this.step, work);
      } catch (error) {
        if (!(error instanceof GaveWay)) throw error;
        const pauseMs = backoff.nextPause(error.busy!);
        if (pauseMs === undefined) throw error.busy!;
        await run.stop.sleep(pauseMs);
      }
    }
  }

  /** On MySQL a batch's short wait for a row is the session's, and later files must wait as long as they would have. */
  private async rememberRowWait(): Promise<() => Promise<unknown>> {
    const { main, hasTransactionalDdl } = this.tools.context.database.engine;
    if (hasTransactionalDdl) return () => Promise.resolve();
    const [row] = await main.query('SELECT @@innodb_lock_wait_timeout AS seconds');
    return () => main.query(`SET innodb_lock_wait_timeout = ${Number(row!.seconds)}`).catch(ignore);
  }
}

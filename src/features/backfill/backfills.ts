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
import { refuseHalfApplied, resolveCommand, resumeCommand } from '../../history/checks';
import { acquireLock } from '../../history/run-lock';
import { isApplied, type Survey } from '../../history/survey';
import { stemOf } from '../../migrations/names';
import { type BatchScope, GaveWay, inBatchTransaction } from './batch-transaction';
import { type Cursor, Cursors, progressOf } from './cursors';
import { KeyedTable } from './keyed-table';
import type { Ask } from './keys';
import { type BackfillOptions, checkOptions } from './options';
import { BackfillReporter } from './progress';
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
    // The options are checked again, since the file may have imported backfill() from another version of the package.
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
    const progress = new BackfillReporter(run, cursor);
    try {
      while (progress.cursor.state !== 'done') {
        await database.engine.lock.release();
        await new Walk(this.tools, step, this.options, table, progress).toTheEnd();
        await acquireLock(run, database);
        const survey = await this.look();
        if (isApplied(survey.migrations.find(({ stem }) => stem === step.migration.stem)!)) return undefined;
        progress.moveTo(await this.ownCursor(cursor));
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

  /** Reads the history afresh, under the run lock. Other runners may have changed it since the lock was last held. */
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
    const { name: migration, cursors } = this;
    const others = await cursors.readAll();
    const earlier = others.find(({ name }) => stemOf(name) === this.step.migration.stem);
    const isInDoubt = earlier && !(await cursors.standsFirm(earlier));
    if (isInDoubt && !run.settings.resume) throw this.inDoubt(earlier);
    const ground_order = survey.applied.at(-1)?.entry!.apply_order ?? 0;
    const ground = { ground_order, ground: await cursors.groundUpTo(ground_order) };

    let table!: KeyedTable;
    let cursor!: Cursor;
    await this.patiently(async ({ ask, queryInterface }) => {
      table = await KeyedTable.read(queryInterface(), this.options, ask);
      cursor = earlier
        ? { ...earlier, ...(isInDoubt && ground) }
        : { ...(await this.firstCursor(table, ask)), ...ground };
      return (earlier && !isInDoubt) || this.renamedFrom(table, others, survey) ? [] : cursors.beginSql(cursor);
    });

    const refuse = (message: string, remedy: string, name: string): never => {
      throw new HistoryMismatchError(message, `${remedy} "${resolveCommand(name, 'pending', run.settings)}".`, {
        migration,
      });
    };
    const renamed = this.renamedFrom(table, others, survey);
    if (renamed) {
      const message = `${renamed.name} has done part of ${table.name} and is not here, so ${migration} may be that file renamed.`;
      refuse(message, 'If it is, give it its old name. Otherwise first run', renamed.name);
    }
    if (cursor.walked_table !== table.name || cursor.key_order !== table.order) {
      const message = `${migration} has done part of ${cursor.walked_table} in the order of ${cursor.key_order}, but now walks ${table.name} in the order of ${table.order}.`;
      refuse(message, 'Restore the file. Or, to start it over, run', migration);
    }
    const fields = { migration, ...progressOf(cursor) };
    if (earlier) run.log.info('backfill.resumed', `${migration} goes on from ${describeBackfill(fields)}`, fields);
    return [table, cursor];
  }

  private renamedFrom({ name }: KeyedTable, cursors: Cursor[], { migrations }: Survey): Cursor | undefined {
    const isKnown = (cursor: Cursor): boolean => migrations.some(({ stem }) => stem === stemOf(cursor.name));
    return cursors.find((cursor) => cursor.walked_table === name && !isKnown(cursor));
  }

  private async firstCursor(table: KeyedTable, ask: Ask): Promise<Omit<Cursor, 'ground' | 'ground_order'>> {
    const [end, now] = [await table.greatestKey(ask), new Date().toISOString()];
    return {
      ...{ name: this.name, state: 'walking', walked_table: table.name, key_order: table.order },
      walked_schema: await table.dialect.schemaOf(ask, table.name),
      ...{ last_key: null, end_key: end ? JSON.stringify(end) : null },
      ...{ rows_done: 0, rows_estimate: await table.estimateRows(ask) },
      ...{ started_at: now, updated_at: now, run_id: this.tools.context.run.id },
    };
  }

  private async ownCursor(begun: Cursor): Promise<Cursor> {
    const cursor = await this.cursors.read(this.step.migration);
    if (cursor?.run_id !== begun.run_id) {
      const remedy = 'If it is still wanted, run it again, and it starts over.';
      throw new HistoryMismatchError(`${this.name} has stopped, since somebody has reset its cursor.`, remedy, {
        migration: this.name,
      });
    }
    if (!(await this.cursors.standsFirm(cursor))) throw this.inDoubt(cursor);
    return cursor;
  }

  /**
   * The error for a backfill that is partway when an earlier migration has been undone. Going on could skip rows, and
   * starting over could do them twice. Only a person knows what the undo took away.
   */
  private inDoubt(cursor: Cursor): HistoryMismatchError {
    const { name: migration } = this;
    const { settings } = this.tools.context.run;
    const why = cursor.ground ? 'an earlier migration has been undone' : 'another runner has been at work';
    return new HistoryMismatchError(
      `${migration} is at ${describeBackfill(progressOf(cursor))}, but ${why} since it began.`,
      `If those rows are still as it left them, go on with "${resumeCommand(migration, 'up', settings)}". If their work is gone, ` +
        `as with a dropped column, run "${resolveCommand(migration, 'pending', settings)}", and it starts over.`,
      { migration },
    );
  }

  /** Runs the work in a transaction, and tries again while the table is locked, as by another tool's schema change. */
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

  /**
   * On MySQL a batch shortens innodb_lock_wait_timeout for the whole session. This returns a function that restores it,
   * so that later files wait for a row as long as they would have.
   */
  private async rememberRowWait(): Promise<() => Promise<unknown>> {
    const { main, hasTransactionalDdl } = this.tools.context.database.engine;
    if (hasTransactionalDdl) return () => Promise.resolve();
    const [row] = await main.query('SELECT @@innodb_lock_wait_timeout AS seconds');
    return () => main.query(`SET innodb_lock_wait_timeout = ${Number(row!.seconds)}`).catch(ignore);
  }
}

import {
  detailsOf,
  HalfAppliedError,
  HistoryMismatchError,
  ignore,
  LockstepError,
  messageOf,
  MigrationFailedError,
} from '../base/errors';
import type { Run } from '../context/run';
import { EXTENSIONS_LOCK } from '../dialects/postgres/extensions-lock';
import type { Plan } from '../execute/step';
import { remedyForLoad } from '../history/checks';
import type { Database } from '../history/database';
import { type JournalEntry, LOADS_CHECKPOINT } from '../history/journal';
import { isApplied, type Migration, type Survey } from '../history/survey';
import { count, formatDuration } from '../log/log';
import { ANY_SCHEMA, CHECKPOINT, type Checkpoint, MYSQL_DELIMITER, readCheckpoint } from '../migrations/checkpoint';
import { CREATES_EXTENSION, surroundingsOf, whyInDoubt, whyStale, whyUnfit } from './checkpoint-fit';
import { lookLocked } from './look';

/**
 * Loads the folder's checkpoint if it fits this database, and returns what is left of the plan. Otherwise it returns
 * the plan unchanged. It is for an `up` on an empty history, and the caller must hold the run lock.
 */
export async function startFromCheckpoint(run: Run, database: Database, plan: Plan): Promise<Plan> {
  const { settings, log } = run;
  const { survey, migrations } = plan;
  const checkpoint = readCheckpoint(settings.dir);
  const isNeeded = migrations.some(({ file }) => file!.isPruned);
  const passOver = (why: string): Plan => {
    if (!isNeeded) {
      const remedy = 'Make it again with "lockstep squash", or delete it.';
      log.warn('checkpoint.passed-over', `Running the files and not ${CHECKPOINT}, since ${why}.`, { remedy });
      return plan;
    }
    throw new HistoryMismatchError(
      `The first migrations have been pruned, and ${CHECKPOINT} cannot stand in for them, since ${why}.`,
      'Put that right, or use a version that still has the files. A new file needs a name that sorts after the pruned ones.',
    );
  };
  if (!checkpoint) return passOver('it is damaged, or of a newer version of Lockstep');

  const inFolder = survey.migrations.filter(({ file }) => file);
  const stale = whyStale(checkpoint, inFolder);
  if (stale) return passOver(stale);
  const covered = inFolder.slice(0, checkpoint.files.length);
  // An option such as --to has asked for less, or for another order.
  if (!covered.every((migration, at) => (isNeeded ? migrations.includes(migration) : migrations[at] === migration))) {
    return plan;
  }
  const here = await surroundingsOf(settings, database.engine);
  const why =
    (await whyUnfit(checkpoint, here, settings, database.engine)) ??
    (isNeeded ? undefined : whyInDoubt(checkpoint, here, settings));
  if (why) return passOver(why);

  try {
    await loadCheckpoint(run, database, checkpoint, { survey, migrations: covered }, here.schema);
  } catch (error) {
    if (isNeeded || !(error instanceof MigrationFailedError)) throw error;
    return passOver(`that failed: ${error.details.database?.message}`);
  }
  const after = await lookLocked(
    database,
    inFolder.map(({ file }) => file!),
  );
  const byStem = new Map(after.migrations.map((migration) => [migration.stem, migration]));
  const rest = migrations.map(({ stem, installUntil }) => Object.assign(byStem.get(stem)!, { installUntil }));
  return { ...plan, survey: after, migrations: rest.filter((migration) => !isApplied(migration)) };
}

/**
 * Runs the checkpoint's SQL, and records every migration that it stands for as if this run had applied it.
 * @param schema is the schema to load it into on PostgreSQL, and undefined on MySQL.
 */
export async function loadCheckpoint(
  run: Run,
  database: Database,
  checkpoint: Checkpoint,
  { survey, migrations }: { survey: Survey; migrations: Migration[] },
  schema: string | undefined,
): Promise<void> {
  const { store, engine } = database;
  const started = new Date();
  await engine.sessionDriver.configure();
  await store.prepare(survey, migrations);
  run.stop.throwIfRequested();
  const entries = migrations.map((each) => ({
    ...store.entryFor(each),
    started_at: started.toISOString(),
    duration_ms: 0,
  }));
  const records = [
    ...store.recordAllApplied(migrations, entries),
    ...store.changes.addAll(migrations, 'applied', 'applied'),
  ];
  if (schema === undefined) await loadOnMysql(run, database, checkpoint, records, entries[0]!);
  else await loadOnPostgres(run, database, checkpoint, records, schema);

  const names = migrations.map(({ name }) => name);
  const durationMs = Date.now() - started.getTime();
  run.outcome.applied.push(...names);
  const message = `Loaded ${CHECKPOINT} in place of ${count(names.length, 'migration')} (${formatDuration(durationMs)})`;
  run.log.info('checkpoint.loaded', message, { migration: names.at(-1), count: names.length, durationMs });
}

/** Loads the checkpoint and writes the history's rows in one transaction, so that a failure leaves nothing behind. */
async function loadOnPostgres(
  { settings, secrets }: Run,
  { engine, store }: Database,
  { sql, isPortable }: Checkpoint,
  records: string[],
  schema: string,
): Promise<void> {
  const [row] = await engine.main.query(`SELECT pg_catalog.quote_ident(${engine.tables.literal(schema)}) AS name`);
  const text = isPortable ? sql.replaceAll(`${ANY_SCHEMA}.`, () => `${String(row!.name)}.`) : sql;
  try {
    // Tenants that load at the same time would race to create the same extensions. So the extensions are created first,
    // in a transaction of their own, under an advisory lock.
    const extensions = settings.isTenantSchema && text.match(CREATES_EXTENSION);
    const inTurn = `SET LOCAL lock_timeout = 0; SELECT pg_catalog.pg_advisory_xact_lock(${EXTENSIONS_LOCK})`;
    if (extensions) await store.write([inTurn, ...extensions]);
    await store.write(['SET LOCAL check_function_bodies = false', text, ...records]);
  } catch (error) {
    const { database } = detailsOf(error);
    if (error instanceof LockstepError || !database) throw error;
    secrets.noteFailure(error, text);
    const remedy = 'Correct what the server says, and run it again.';
    throw new MigrationFailedError(`${CHECKPOINT} failed and left nothing behind: ${messageOf(error)}`, remedy, {
      database,
    });
  }
}

/**
 * MySQL cannot roll back a schema change, so a failed load must show as half-applied. The first migration carries the
 * mark for the whole checkpoint, until all of its migrations are recorded.
 */
async function loadOnMysql(
  { settings, secrets }: Run,
  { engine, store }: Database,
  { sql }: Checkpoint,
  records: string[],
  first: JournalEntry,
): Promise<void> {
  const mark: JournalEntry = {
    ...first,
    state: 'applying',
    duration_ms: null,
    last_statement: LOADS_CHECKPOINT,
  };
  await store.write(store.putEntries([mark]));
  for (const [at, statement] of sql
    .split(MYSQL_DELIMITER)
    .filter((text) => text.trim())
    .entries()) {
    try {
      await engine.main.query(statement);
    } catch (error) {
      secrets.noteFailure(error, statement);
      await store
        .write([
          store.updateMark(mark.name, {
            statements_done: at,
            last_statement: mark.last_statement,
            error: secrets.redact(messageOf(error), false),
          }),
        ])
        .catch(ignore);
      throw new HalfAppliedError(
        `${CHECKPOINT} is half-applied: ${messageOf(error)}`,
        remedyForLoad(mark.name, settings),
        { migration: mark.name, database: detailsOf(error).database },
      );
    }
  }
  await store.write(records);
}

import { connectPatiently, NoDatabaseError } from '../database/connect';
import type { Connection } from '../database/connection';
import type { Driver } from '../database/engine';
import type { Database } from '../history/database';
import { loadDriver, sessionLabel, withDatabase } from './with-database';
import { codeOf, detailsOf, InputError, isServerError, LockstepError, messageOf } from '../base/errors';
import type { Run } from '../context/run';

/** `db:create`. */
export async function createDatabase(run: Run): Promise<void> {
  await withCreatedDatabase({ ...run, settings: { ...run.settings, createDatabase: true } }, () => Promise.resolve());
  run.outcome.headline = `The database ${run.settings.target.database} is ready`;
}

/**
 * Like `withDatabase`, but creates a missing database if --create-database asks for that. It tries to connect first, so
 * that a role without the right to create databases still works once the database exists.
 */
export async function withCreatedDatabase<T>(run: Run, work: (database: Database) => Promise<T>): Promise<T> {
  try {
    return await withDatabase(run, work);
  } catch (error) {
    if (!(error instanceof NoDatabaseError) || !run.settings.createDatabase) throw error;
    if (run.settings.dryRun) {
      throw Object.assign(error, { remedy: 'A dry run does not create it. Run "lockstep db:create" first.' });
    }
  }
  await create(run);
  return withDatabase(run, work);
}

/** `db:drop`. */
export async function dropDatabase(run: Run): Promise<void> {
  const { database } = run.settings.target;
  const remedy = 'Close the other connections to it, and use a role that may drop it.';
  await fromOutside(
    run,
    'drop',
    () => remedy,
    (driver, connection) => driver.dropDatabase(connection, database),
  );
  run.log.info('database.dropped', `Dropped the database ${database}`);
  run.outcome.headline = 'Done';
}

async function create(run: Run): Promise<void> {
  const isNew = await fromOutside(run, 'create', remedyForCreation, (driver, connection) =>
    driver.createDatabase(connection, run.settings),
  );
  if (isNew) run.log.info('database.created', `Created the database ${run.settings.target.database}`);
}

function remedyForCreation(error: unknown): string {
  if (codeOf(error) === '42501' || /ACCESS_DENIED/.test(codeOf(error)) || !isServerError(error)) {
    return 'Give this role the right to create databases, or create it with another role.';
  }
  // PostgreSQL's "invalid parameter value".
  return codeOf(error) === '22023'
    ? 'For another encoding or locale than that of template1, add --template template0. The encoding must also fit the locale, as any fits --collate C --ctype C.'
    : 'Check its name, and the options for its encoding, collation and template.';
}

/** Runs `work` on a connection to one of the server's maintenance databases, in order to create or drop the target. */
async function fromOutside<T>(
  run: Run,
  verb: string,
  remedyFor: (error?: unknown) => string,
  work: (driver: Driver, connection: Connection) => Promise<T>,
): Promise<T> {
  const { settings } = run;
  const { target } = settings;
  const driver = await loadDriver(target.dialect);
  const failure = (why: string, error?: unknown): InputError =>
    new InputError(`Cannot ${verb} the database "${target.database}": ${why}`, remedyFor(error), {
      database: detailsOf(error).database,
    });
  const others = driver.maintenanceDatabases.filter((name) => name !== target.database);
  const connection = await connectOutside(run, driver, others);
  if (!connection) throw failure('there is no other to connect to.');
  try {
    await connection.runHooks(settings);
    return await work(driver, connection);
  } catch (error) {
    throw error instanceof LockstepError ? error : failure(messageOf(error), error);
  } finally {
    await connection.close();
  }
}

/** Connects to the first of these databases that the target's server has. */
export async function connectOutside(run: Run, driver: Driver, databases: string[]): Promise<Connection | undefined> {
  for (const database of databases) {
    const elsewhere = { ...run, settings: { ...run.settings, target: { ...run.settings.target, database } } };
    try {
      return await connectPatiently(elsewhere, driver, sessionLabel(run));
    } catch (error) {
      if (!(error instanceof NoDatabaseError)) throw error;
    }
  }
  return undefined;
}

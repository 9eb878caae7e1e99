import { connectPatiently, NoDatabaseError } from '../database/connect';
import type { Database } from '../database/database';
import { loadDriver, sessionLabel, withDatabase } from './with-database';
import { detailsOf, InputError, LockstepError, messageOf } from '../base/errors';
import type { Run } from '../context/run';

/** `db:create`. */
export async function createDatabase(run: Run): Promise<void> {
  await withCreatedDatabase({ ...run, settings: { ...run.settings, createDatabase: true } }, () => Promise.resolve());
  run.outcome.headline = `The database ${run.settings.target.database} is there`;
}

/** Tries the database itself first, so that a role which may not create one is fine once it exists. */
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

async function create(run: Run): Promise<void> {
  const { settings, log } = run;
  const { target } = settings;
  const driver = await loadDriver(target.dialect);
  for (const database of driver.maintenanceDatabases) {
    const elsewhere = { ...run, settings: { ...settings, target: { ...target, database } } };
    const connection = await connectPatiently(elsewhere, driver, sessionLabel(run)).catch((error) => {
      if (!(error instanceof NoDatabaseError)) throw error;
    });
    if (!connection) continue;
    try {
      if (await driver.createDatabase(connection, settings)) {
        log.info('database.created', `Created the database ${target.database}`);
      }
      return;
    } catch (error) {
      if (error instanceof LockstepError) throw error;
      const remedy = 'Give this role the right to create databases, or create it with another role.';
      throw new InputError(`Cannot create the database "${target.database}": ${messageOf(error)}`, remedy, {
        database: detailsOf(error).database,
      });
    } finally {
      await connection.close();
    }
  }
}

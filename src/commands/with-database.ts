import { hostname } from 'node:os';
import { detailsOf, InputError, LockstepError, LockTimeoutError, messageOf } from '../base/errors';
import type { Run } from '../context/run';
import type { Dialect } from '../base/dialect';
import { connectPatiently } from '../database/connect';
import { turnedReadOnly } from '../database/connection';
import { Connections } from '../database/connections';
import type { Database } from '../history/database';
import { refuseOlderDriver } from '../database/driver-version';
import type { Driver, Engine } from '../database/engine';
import { Store } from '../history/store';

export async function loadDriver(dialect: Dialect): Promise<Driver> {
  refuseOlderDriver(dialect === 'postgres' ? 'pg' : 'mysql2');
  return dialect === 'postgres'
    ? (await import('../dialects/postgres/driver')).postgres
    : (await import('../dialects/mysql/driver')).mysql;
}

/**
 * The name under which Lockstep's sessions show on the server. It has the host name and the start of the run's id, by
 * which to find the pod and its log, and fits PostgreSQL's limit of 63 bytes.
 */
export function sessionLabel({ id }: Run): string {
  return `lockstep ${hostname()
    .replace(/[^\w.-]/g, '')
    .slice(-40)} ${id.slice(0, 8)}`;
}

/** Connects for the length of the work. Closing the connections is what frees the run lock. */
export async function withDatabase<T>(run: Run, work: (database: Database) => Promise<T>): Promise<T> {
  const { settings } = run;
  const driver = await loadDriver(settings.target.dialect);
  const main = await connectPatiently(run, driver, sessionLabel(run));
  const connections = new Connections(driver, settings, sessionLabel(run));
  let engine: Engine | undefined;
  try {
    engine = await driver.open(connections.watch(main), connections, settings);
    return await work({ engine, connections, store: new Store(engine, run) });
  } catch (error) {
    const { statement, database } = detailsOf(error);
    if (error instanceof LockstepError || !database) throw error;
    run.stop.throwIfCrashed();
    if (engine?.isReadOnly(error)) throw turnedReadOnly(error);
    // A migration's failure has become a LockstepError before it gets here, so this error is about the metadata tables.
    const message = `Cannot use the history table, or Lockstep's own beside it: ${messageOf(error)}`;
    if (engine?.isBusy(error)) {
      throw new LockTimeoutError(message, 'Another session has locked them. Run it again.', { statement, database });
    }
    const remedy = 'Check MIGRATE_TABLE and DB_SCHEMA, and grant this role the rights that it lacks.';
    throw new InputError(message, remedy, { statement, database });
  } finally {
    await connections.close();
  }
}

import { ignore } from '../../base/errors';
import { loadDriver, sessionLabel } from '../../commands/with-database';
import type { Run } from '../../context/run';
import { connectPatiently } from '../../database/connect';
import type { Connection, Row } from '../../database/connection';
import { areSchemas } from './tenant';

const NAMES = {
  schemas: `SELECT nspname::text AS name FROM pg_catalog.pg_namespace WHERE nspname !~ '^(pg_.*|information_schema|lockstep)$'`,
  postgres: `SELECT datname::text AS name FROM pg_catalog.pg_database WHERE NOT datistemplate AND datallowconn AND datname <> 'postgres'`,
  mysql: `SELECT schema_name AS name FROM information_schema.schemata
           WHERE schema_name NOT IN ('mysql', 'sys', 'information_schema', 'performance_schema') LIMIT 4294967295`,
};
// On MySQL the whole session is made read-only. A schema change would implicitly end a read-only transaction, and then
// run.
const BEGIN = {
  postgres: ['BEGIN READ ONLY; SET LOCAL lock_timeout = 1000; SET LOCAL jit = off'],
  mysql: ['SET SESSION TRANSACTION READ ONLY', 'SET lock_wait_timeout = 1'],
};
// The scratch databases of `check` and `rehearse`.
const SCRATCH = /^lockstep_(?:template|scratch)_/;

/** The server that the run's own database is on. It is connected to only when it is asked something. */
export class Server {
  private connecting?: Promise<Connection>;

  constructor(private readonly run: Run) {}

  async names(): Promise<Set<string>> {
    const { settings } = this.run;
    const rows = await this.readOnly(NAMES[areSchemas(settings) ? 'schemas' : settings.target.dialect]);
    return new Set(rows.map(({ name }) => String(name)).filter((name) => !SCRATCH.test(name)));
  }

  /**
   * Runs a query read-only. On PostgreSQL that is in a transaction, whose rollback also keeps the settings of a
   * config's hook from staying on a pooler's connection.
   */
  async readOnly(sql: string): Promise<Row[]> {
    const { run } = this;
    const connection = await (this.connecting ??= loadDriver(run.settings.target.dialect).then((driver) =>
      connectPatiently(run, driver, sessionLabel(run)),
    ));
    const asking = (async () => {
      for (const begin of BEGIN[run.settings.target.dialect]) await connection.query(begin);
      await connection.runHooks(run.settings);
      return connection.query(sql);
    })().finally(() => connection.query('ROLLBACK').catch(ignore));
    const rows = await run.stop.unlessRequested(asking);
    run.stop.throwIfRequested();
    return Array.isArray(rows) ? rows : [];
  }

  /** Closes the connection. A later query opens a new one. */
  async close(): Promise<void> {
    const connection = await this.connecting?.catch(ignore);
    this.connecting = undefined;
    await connection?.close();
  }
}

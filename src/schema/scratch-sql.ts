import type { Dialect } from '../base/dialect';
import { ignore } from '../base/errors';
import { sha256 } from '../base/sha256';
import type { Connection } from '../database/connection';
import { listProcesses } from '../dialects/mysql/activity';
import { quoteText } from './quoting';

/** The SQL for managing scratch databases that differs between the engines. It is sent from outside those databases. */
export interface ScratchSql {
  listDatabases: string;
  /** The query returns a column `taken`. The lock is held until `unlock`, or until the session ends. */
  tryLock(name: string): string;
  unlock(name: string): string;
  endSessions(connection: Connection, name: string): Promise<unknown>;
}

const lockKey = (name: string): string => `x'${sha256(name).slice(0, 16)}'::bigint`;

export const SCRATCH_SQL: Record<Dialect, ScratchSql> = {
  postgres: {
    listDatabases: 'SELECT datname::text AS name FROM pg_catalog.pg_database',
    tryLock: (name) => `SELECT pg_catalog.pg_try_advisory_lock(${lockKey(name)}) AS taken`,
    unlock: (name) => `SELECT pg_catalog.pg_advisory_unlock(${lockKey(name)})`,
    endSessions: (connection, name) =>
      connection.query(`SELECT pg_catalog.pg_terminate_backend(pid) FROM pg_catalog.pg_stat_activity
                         WHERE datname = ${quoteText(name, 'postgres')} AND usename = session_user`),
  },
  mysql: {
    listDatabases: 'SELECT schema_name AS name FROM information_schema.schemata',
    tryLock: (name) => `SELECT GET_LOCK(${quoteText(name, 'mysql')}, 0) AS taken`,
    unlock: (name) => `DO RELEASE_LOCK(${quoteText(name, 'mysql')})`,
    async endSessions(connection, name) {
      const sessions = (await listProcesses(connection)).filter(({ db }) => db === name);
      // KILL fails if the session has ended by itself since it was listed, which does no harm.
      for (const { Id } of sessions) await connection.query(`KILL ${Number(Id)}`).catch(ignore);
    },
  },
};

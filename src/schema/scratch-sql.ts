import type { Dialect } from '../base/dialect';
import { ignore } from '../base/errors';
import { sha256 } from '../base/sha256';
import type { Connection } from '../database/connection';
import { quoteText } from './quoting';

/** What the two engines spell differently, on a connection that is to none of the databases concerned. */
export interface ScratchSql {
  listDatabases: string;
  /** Gives `taken`. The lock lasts as long as the session, unless it is given back. */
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
      const sql = `SELECT id AS id FROM information_schema.processlist WHERE db = ${quoteText(name, 'mysql')}`;
      // A session may end by itself meanwhile.
      for (const { id } of await connection.query(sql)) await connection.query(`KILL ${Number(id)}`).catch(ignore);
    },
  },
};

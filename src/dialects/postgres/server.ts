import type { Settings } from '../../config/settings';
import type { Connection } from '../../database/connection';
import { identifier, inMs, literal } from './sql';

// An application whose lock_timeout is at least this long outlasts any shared transaction.
const PATIENT_ENOUGH_MS = 1000;

export interface Server {
  pid: number;
  version: string;
  major: number;
  is_linux: boolean;
  read_only: boolean;
  search_path: string;
  /** The session's role, which is "none" unless the login or a hook sets one. */
  role: string;
  /** As SHOW gives it. */
  lock_timeout: string;
  lock_timeout_ms: number;
  deadlock_ms: number;
  default_schema: string | null;
  /** The schema of the history table. */
  schema: string | null;
  has_history: boolean;
  journal_place: 'beside' | 'own-schema' | null;
  can_read_journal: boolean | null;
  can_write_journal: boolean | null;
  is_journal_unlogged: boolean | null;
}

/** One round trip for all that a run must know before it reads. The catalogs need no rights. */
export async function locate(connection: Connection, settings: Settings, knownSchema?: string | null): Promise<Server> {
  const named = knownSchema ?? settings.tableSchema ?? settings.schema;
  const onSearchPath = `COALESCE((SELECT nspname FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace
    WHERE c.oid = pg_catalog.to_regclass(${literal(identifier(settings.table))})), current_schema)`;
  const tableIn = (schema: string, name: string): string =>
    `pg_catalog.pg_class WHERE relname = ${name} AND relnamespace = (SELECT oid FROM pg_catalog.pg_namespace WHERE nspname = ${schema})`;
  const canRead = `pg_catalog.has_schema_privilege(relnamespace, 'USAGE') AND pg_catalog.has_table_privilege(oid, 'SELECT')
    AND (relpersistence <> 'u' OR NOT pg_catalog.pg_is_in_recovery())`;
  const canWrite = ['INSERT', 'UPDATE', 'DELETE']
    .map((right) => `pg_catalog.has_table_privilege(oid, '${right}')`)
    .join(' AND ');
  const [server] = await connection.query<Server>(
    `SELECT pg_catalog.pg_backend_pid() AS pid, current_setting('server_version') AS version,
            current_setting('server_version_num')::integer / 10000 AS major, version() LIKE '%linux%' AS is_linux,
            current_setting('transaction_read_only')::boolean AS read_only,
            current_setting('lock_timeout') AS lock_timeout, ${inMs('lock_timeout')} AS lock_timeout_ms,
            ${inMs('deadlock_timeout')} AS deadlock_ms,
            current_setting('role') AS role, current_setting('search_path') AS search_path, current_schema AS default_schema, home.schema,
            EXISTS (SELECT FROM ${tableIn('home.schema', literal(settings.table))}) AS has_history,
            journal.place AS journal_place, journal.can_read AS can_read_journal,
            journal.can_read AND journal.can_write AS can_write_journal, journal.relpersistence = 'u' AS is_journal_unlogged
       FROM (SELECT (${named ? literal(named) : onSearchPath})::name AS schema OFFSET 0) home
       LEFT JOIN LATERAL (
         SELECT 'beside' AS place, relpersistence, ${canRead} AS can_read, ${canWrite} AS can_write FROM ${tableIn('home.schema', "'lockstep_journal'")}
         UNION ALL SELECT 'own-schema', relpersistence, ${canRead}, ${canWrite} FROM ${tableIn("'lockstep'", "'journal'")}
         ORDER BY 1 LIMIT 1
       ) journal ON true`,
  );
  return server!;
}

/**
 * Whether the application's lock_timeout is too short for a shared transaction. Only a default of the database or the
 * server counts, since one that is set for our own role or connection does not apply to the application.
 */
export async function isImpatient(connection: Connection, { lock_timeout_ms: ms }: Server): Promise<boolean> {
  if (ms === 0 || ms >= PATIENT_ENOUGH_MS) return false;
  const [row] = await connection.query(`SELECT source FROM pg_catalog.pg_settings WHERE name = 'lock_timeout'`);
  return ['database', 'global', 'configuration file', 'command line'].includes(String(row?.source));
}

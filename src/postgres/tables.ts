import { ignore, InputError } from '../base/errors';
import type { Settings } from '../settings/settings';
import type { Column, Tables } from '../database/engine';
import type { PostgresConnection } from './connection';
import { identifier, literal } from './sql';

// Two histories in one database have two run locks, but share the journal that either may have to create.
const CREATION_LOCK = '1819239275, 1937007984';

export interface Server {
  pid: number;
  version: string;
  major: number;
  is_linux: boolean;
  read_only: boolean;
  search_path: string;
  /** As SHOW gives it. */
  lock_timeout: string;
  lock_timeout_ms: number;
  deadlock_ms: number;
  default_schema: string | null;
  /** The history table's. */
  schema: string | null;
  has_history: boolean;
  journal_place: 'beside' | 'own-schema' | null;
  can_read_journal: boolean | null;
}

/** One round trip for all that a run must know before it reads. The catalogs need no rights. */
export async function locate(
  connection: PostgresConnection,
  settings: Settings,
  knownSchema?: string | null,
): Promise<Server> {
  const named = knownSchema ?? settings.tableSchema ?? settings.schema;
  const onSearchPath = `COALESCE((SELECT nspname FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace
    WHERE c.oid = pg_catalog.to_regclass(${literal(identifier(settings.table))})), current_schema)`;
  const tableIn = (schema: string, name: string): string =>
    `pg_catalog.pg_class WHERE relname = ${name} AND relnamespace = (SELECT oid FROM pg_catalog.pg_namespace WHERE nspname = ${schema})`;
  const inMs = (setting: string): string =>
    `(EXTRACT(epoch FROM current_setting('${setting}')::interval) * 1000)::integer`;
  const canRead = `pg_catalog.has_schema_privilege(relnamespace, 'USAGE') AND pg_catalog.has_table_privilege(oid, 'SELECT')`;
  const [server] = await connection.query<Server>(
    `SELECT pg_catalog.pg_backend_pid() AS pid, current_setting('server_version') AS version,
            current_setting('server_version_num')::integer / 10000 AS major, version() LIKE '%linux%' AS is_linux,
            current_setting('transaction_read_only')::boolean AS read_only,
            current_setting('lock_timeout') AS lock_timeout, ${inMs('lock_timeout')} AS lock_timeout_ms,
            ${inMs('deadlock_timeout')} AS deadlock_ms,
            current_setting('search_path') AS search_path, current_schema AS default_schema, home.schema,
            EXISTS (SELECT FROM ${tableIn('home.schema', literal(settings.table))}) AS has_history,
            journal.place AS journal_place, journal.can_read AS can_read_journal
       FROM (SELECT (${named ? literal(named) : onSearchPath})::name AS schema OFFSET 0) home
       LEFT JOIN LATERAL (
         SELECT 'beside' AS place, ${canRead} AS can_read FROM ${tableIn('home.schema', "'lockstep_journal'")}
         UNION ALL SELECT 'own-schema', ${canRead} FROM ${tableIn("'lockstep'", "'journal'")}
         ORDER BY 1 LIMIT 1
       ) journal ON true`,
  );
  return server!;
}

export class PostgresTables implements Tables {
  readonly history: string;
  readonly historyKey: string;
  readonly historyName: string;
  readonly literal = literal;
  readonly identifier = identifier;
  private isFresh = true;

  constructor(
    private readonly main: PostgresConnection,
    private readonly settings: Settings,
    private server: Server,
  ) {
    if (!server.schema) {
      throw new InputError(
        `This role may use no schema on its search path (${server.search_path}).`,
        'Set DB_SCHEMA, or grant the role USAGE on one.',
      );
    }
    this.historyName = settings.table;
    this.history = this.historyKey = `${identifier(server.schema)}.${identifier(settings.table)}`;
  }

  get journal(): string {
    return this.server.journal_place === 'own-schema'
      ? 'lockstep.journal'
      : `${identifier(this.server.schema!)}.lockstep_journal`;
  }

  async read(journalFilter: string): ReturnType<Tables['read']> {
    if (!this.isFresh) await this.relocate();
    this.isFresh = false;
    // As JSON, which Node parses far faster than it does a row at a time.
    const list = (item: string, from: string, isThere: boolean | null): string =>
      `SELECT ${isThere ? `pg_catalog.json_agg(${item}) AS items FROM ${from}` : 'NULL AS items'}`;
    const [, journal, history] = await this.main.queryAll(
      `SET LOCAL lock_timeout = 1000;
       ${list('entry', `${this.journal} entry WHERE ${journalFilter}`, this.server.can_read_journal)};
       ${list('name', this.history, this.server.has_history)}`,
    );
    return { names: (history![0]!.items ?? []) as string[], journalRows: (journal![0]!.items ?? []) as unknown[] };
  }

  async create(journalColumns: string): Promise<Column[]> {
    const { has_history, journal_place } = this.server;
    if (!has_history || !journal_place || this.settings.schema) {
      await this.main.query(
        `BEGIN ISOLATION LEVEL READ COMMITTED; SELECT pg_catalog.pg_advisory_xact_lock(${CREATION_LOCK})`,
      );
      try {
        await this.main.query([...(await this.whatIsMissing(journalColumns)), 'COMMIT'].join(';'));
      } catch (error) {
        await this.main.query('ROLLBACK').catch(ignore);
        throw error;
      }
    }
    return this.main.query<Column>(
      `SELECT attname AS name, attnotnull AND NOT atthasdef AND attidentity = '' AS required,
              typcategory = 'D' AS "isTime", CASE WHEN atttypmod > 4 THEN atttypmod - 4 END AS "maxLength"
         FROM pg_catalog.pg_attribute JOIN pg_catalog.pg_type t ON t.oid = atttypid
        WHERE attrelid = ${literal(this.history)}::regclass AND attnum > 0 AND NOT attisdropped`,
    );
  }

  // IF NOT EXISTS will not do: it needs the right to create even where there is nothing to create.
  private async whatIsMissing(journalColumns: string): Promise<string[]> {
    await this.relocate();
    const [rights] = await this.main.query<{
      schemas: string[];
      may_create: boolean;
      may_use_ours: boolean | null;
      role: string;
    }>(
      `SELECT ARRAY(SELECT nspname::text FROM pg_catalog.pg_namespace) AS schemas, current_user AS role,
              pg_catalog.has_database_privilege(current_database(), 'CREATE') AS may_create,
              (SELECT pg_catalog.has_schema_privilege(oid, 'CREATE') AND pg_catalog.has_schema_privilege(oid, 'USAGE')
                 FROM pg_catalog.pg_namespace WHERE nspname = 'lockstep') AS may_use_ours`,
    );
    const { schemas, may_create, may_use_ours, role } = rights!;
    const wanted = new Set([this.server.schema!, this.settings.schema ?? this.server.schema!]);
    const tables: string[] = [];

    if (!this.server.has_history) {
      const timestamps = this.settings.timestampColumns.map(
        (name) => `${identifier(name)} TIMESTAMP WITH TIME ZONE NOT NULL, `,
      );
      tables.push(
        `CREATE TABLE ${this.history} (name VARCHAR(255) NOT NULL UNIQUE, ${timestamps.join('')}PRIMARY KEY (name))`,
      );
    }
    if (!this.server.journal_place) {
      // With "$user" on the search path, a new schema named like the role would catch all of its tables.
      const wouldCatchTables = role === 'lockstep' || /\blockstep\b/.test(this.server.search_path);
      const usesOwnSchema = !wouldCatchTables && (may_use_ours ?? may_create);
      if (usesOwnSchema) wanted.add('lockstep');
      this.server.journal_place = usesOwnSchema ? 'own-schema' : 'beside';
      tables.push(`CREATE TABLE ${this.journal} (${journalColumns})`);
    }
    const missing = [...wanted].filter((schema) => !schemas.includes(schema));
    return [...missing.map((schema) => `CREATE SCHEMA ${identifier(schema)}`), ...tables];
  }

  orUpdate(columns: string[]): string {
    return `ON CONFLICT (id) DO UPDATE SET ${columns.map((column) => `${column} = EXCLUDED.${column}`).join(', ')}`;
  }

  private async relocate(): Promise<void> {
    this.server = await locate(this.main, this.settings, this.server.schema);
  }
}

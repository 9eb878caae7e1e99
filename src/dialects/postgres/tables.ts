import { fieldOf, ignore, InputError } from '../../base/errors';
import type { Log } from '../../log/log';
import type { Settings } from '../../config/settings';
import type { Connection } from '../../database/connection';
import {
  type Column,
  type OwnTable,
  REQUIRED_IN_JOURNAL,
  type TableFault,
  type TablesAround,
  type Tables,
} from '../../database/engine';
import { OWN_TABLES } from '../../sql/metadata-tables';
import type { PostgresConnection } from './connection';
import { CREATION_LOCK, makeJournal, SHARED_JOURNAL, shareWithWriters, warnOfUnloggedJournal } from './journal';
import { accessTo, createOwnTable, nameOf, type Place, SHARED_CHANGES } from './own-tables';
import { locate, type Server } from './server';
import { identifier, IS_OWN_TABLE, literal } from './sql';

// The objects that come with the server have lower oids than this.
const FIRST_USER_OID = 16384;
const OWN_NAMES = OWN_TABLES.map(literal).join();

export class PostgresTables implements Tables {
  readonly history: string;
  readonly historyKey: string;
  readonly historyName: string;
  readonly schema: string;
  readonly literal = literal;
  readonly identifier = identifier;
  private isFresh = true;
  private hasWarned = false;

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
    this.schema = server.schema;
    this.history = this.historyKey = `${identifier(server.schema)}.${identifier(settings.table)}`;
  }

  get journal(): string {
    return this.server.journal_place === 'own-schema'
      ? SHARED_JOURNAL
      : `${identifier(this.server.schema!)}.lockstep_journal`;
  }

  async read(journalFilter: string): ReturnType<Tables['read']> {
    if (!this.isFresh) await this.relocate();
    this.isFresh = false;
    const read = await this.readWith(journalFilter, 'false');
    // Merely planning `outlivedSql` takes as long as the rest of the read, so it is sent only if there is a mark.
    const hasMark = read.journalRows.some((row) => fieldOf(row, 'state') !== 'applied');
    return hasMark ? this.readWith(journalFilter, this.outlivedSql) : read;
  }

  private async readWith(journalFilter: string, outlived: string): ReturnType<Tables['read']> {
    // The rows come as one JSON value, which Node parses far faster than it does a row at a time.
    const list = (item: string, from: string, isThere: boolean | null): string =>
      `SELECT ${isThere ? `pg_catalog.json_agg(${item}) AS items FROM ${from}` : 'NULL AS items'}`;
    const [, journal, history] = await this.main.queryAll(
      `SET LOCAL lock_timeout = 1000;
       ${list('entry', `(SELECT *, ${outlived} AS outlived FROM ${this.journal} mark WHERE ${journalFilter}) entry`, this.server.can_read_journal)};
       ${list('name', this.history, this.server.has_history)}`,
    );
    return {
      names: this.server.has_history ? ((history![0]!.items ?? []) as string[]) : undefined,
      journalRows: (journal![0]!.items ?? []) as unknown[],
    };
  }

  /**
   * An SQL condition for whether a mark is about an earlier history table, which has since been dropped, or restored
   * with all of its schema. A restore of the whole database does not count, since it makes the journal anew too. A
   * table's age is read from the pg_attribute row of a system column, which keeps the xmin of the table's creation.
   */
  private get outlivedSql(): string {
    // Without a history table every mark is outlived, except for seeders, which have none if they are not tracked.
    if (!this.server.has_history) return String(!this.settings.seedsOf);
    const [history, journal] = [this.history, this.journal].map((table) => `${literal(table)}::regclass`);
    const ageOf = (table?: string): string =>
      `(SELECT pg_catalog.age(xmin) FROM pg_catalog.pg_attribute WHERE attrelid = ${table} AND attnum = -1)`;
    return `CASE WHEN state = 'applied' THEN false ELSE ${history} > ${journal}
      AND ${ageOf(history)} BETWEEN 0 AND pg_catalog.age(mark.xmin) - 1 AND ${ageOf(journal)} >= pg_catalog.age(mark.xmin)
      AND NOT EXISTS (SELECT FROM pg_catalog.pg_class c WHERE relkind = 'r' AND relname NOT IN (${OWN_NAMES})
                         AND relnamespace = (SELECT relnamespace FROM pg_catalog.pg_class WHERE oid = ${history})
                         AND ${ageOf('c.oid')} >= pg_catalog.age(mark.xmin)) END`;
  }

  async create(journalColumns: string, log: Log): Promise<Column[]> {
    const { main, settings } = this;
    const { has_history, journal_place, can_write_journal } = this.server;
    const mustMove = journal_place === 'own-schema' && (!can_write_journal || settings.journal === 'beside');
    let newSchemas: string[] = [];
    if (!has_history || !journal_place || mustMove || (settings.schema ?? this.schema) !== this.schema) {
      await main.query(
        `BEGIN ISOLATION LEVEL READ COMMITTED; SELECT pg_catalog.pg_advisory_xact_lock(${CREATION_LOCK})`,
      );
      try {
        await this.relocate();
        newSchemas = await this.createHistory();
        const found = this.server.journal_place;
        this.server.journal_place = await makeJournal(main, this, this.server, settings, journalColumns);
        await shareWithWriters(main, this, this.journal, this.server.journal_place === found ? 'if-ungranted' : 'new');
        await main.query('COMMIT');
      } catch (error) {
        await main.query('ROLLBACK').catch(ignore);
        throw error;
      }
      if (this.server.journal_place !== journal_place) await this.relocate();
    } else {
      // An error is ignored: another history's runner may be granting at the same moment, and the next run tries again.
      await shareWithWriters(main, this, this.journal, 'if-ungranted').catch(ignore);
    }
    for (const schema of newSchemas) {
      log[settings.tenant ? 'info' : 'warn']('schema.created', `Created the schema ${schema}, which did not exist`, {
        schema,
      });
    }
    if (this.server.is_journal_unlogged && !this.hasWarned) warnOfUnloggedJournal(this, journalColumns, log);
    this.hasWarned = true;
    return this.main.query<Column>(
      `SELECT attname AS name, attnotnull AND NOT atthasdef AND attidentity = '' AS required,
              typcategory = 'D' AS "isTime", CASE WHEN atttypmod > 4 THEN atttypmod - 4 END AS "maxLength"
         FROM pg_catalog.pg_attribute JOIN pg_catalog.pg_type t ON t.oid = atttypid
        WHERE attrelid = pg_catalog.to_regclass(${literal(this.history)}) AND attnum > 0 AND NOT attisdropped`,
    );
  }

  /**
   * Creates the missing schemas and the history table, and gives the schemas that it made. IF NOT EXISTS will not do,
   * since it needs the right to create even where the object exists.
   */
  private async createHistory(): Promise<string[]> {
    const { main, settings } = this;
    const wanted = [...new Set([this.schema, settings.schema ?? this.schema])];
    const [known] = await main.query<{ schemas: string[]; owner: string | null }>(
      `SELECT ARRAY(SELECT nspname::text FROM pg_catalog.pg_namespace WHERE nspname IN (${wanted.map(literal).join()})) AS schemas,
              CASE WHEN NOT (SELECT rolsuper OR rolname = current_user FROM pg_catalog.pg_roles WHERE oid = datdba)
                   THEN datdba::regrole::text END AS owner
         FROM pg_catalog.pg_database WHERE datname = current_database()`,
    );
    const missing = wanted.filter((name) => !known!.schemas.includes(name));
    if (missing.length && settings.isTenantSchema && !settings.createTenants) {
      throw new InputError(
        `The schema ${this.schema} does not exist.`,
        'To make it, run "lockstep up --create-tenants".',
      );
    }
    const statements = missing.map((schema) => `CREATE SCHEMA ${identifier(schema)}`);
    const timestamps = settings.timestampColumns.map(
      (name) => `${identifier(name)} TIMESTAMP WITH TIME ZONE NOT NULL, `,
    );
    if (!this.server.has_history && !settings.isUntracked) {
      statements.push(
        `CREATE TABLE ${this.history} (name VARCHAR(255) NOT NULL UNIQUE, ${timestamps.join('')}PRIMARY KEY (name))`,
      );
      // An administrator may do the first run and the database's owner all later ones, so the owner is given access.
      if (known!.owner) statements.push(`GRANT SELECT, INSERT, DELETE ON ${this.history} TO ${known!.owner}`);
    }
    if (statements.length) await main.query(statements.join(';'));
    return missing;
  }

  own(table: OwnTable): string {
    return nameOf(this.placeOf(table));
  }

  /**
   * A backfill's cursor is right only together with the rows that it has changed. So its table always stands in the
   * history's schema, where a dump or a drop of that schema takes it along.
   */
  private placeOf(table: OwnTable): Place {
    const isShared = table === 'changes' && this.server.journal_place === 'own-schema';
    return isShared ? SHARED_CHANGES : [this.schema, `lockstep_${table}`];
  }

  async readOwn(table: OwnTable): Promise<unknown[]> {
    if (!(await accessTo(this.main, this.placeOf(table)))?.can_read) return [];
    const [row] = await this.main.query(
      `SET LOCAL lock_timeout = 1000;
       SELECT pg_catalog.json_agg(own) AS items FROM ${this.own(table)} own WHERE history = ${literal(this.historyKey)}`,
    );
    return (row!.items ?? []) as unknown[];
  }

  /** A cursor holds a key, which is the user's data, so not every role may read the backfills. */
  async createOwn(table: OwnTable, columns: string): Promise<TableFault | undefined> {
    const fault = await createOwnTable(this.main, this, this.placeOf(table), columns, table === 'changes');
    await this.repairJournal(this.main);
    return fault;
  }

  /**
   * Gives the text to put after FROM, to select those of our tables that exist and that this role could have altered.
   */
  private get ownTablesSql(): string {
    return `(SELECT c.oid, pg_catalog.format('%I.%I', nspname, relname) AS own
               FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace
              WHERE nspname IN ('lockstep', ${literal(this.schema)}) AND relname IN ('journal', 'changes', ${OWN_NAMES})
                AND ${IS_OWN_TABLE} AND pg_catalog.pg_has_role(relowner, 'USAGE')) ours`;
  }

  async repairJournal(connection: Connection): Promise<void> {
    const added = await connection.query<{ own: string; name: string }>(
      `SELECT own, attname AS name FROM ${this.ownTablesSql} JOIN pg_catalog.pg_attribute ON attrelid = ours.oid
          AND attnum > 0 AND attname NOT IN (${REQUIRED_IN_JOURNAL.map(literal).join()}) AND attnotnull AND NOT atthasdef AND attidentity = '' AND NOT attisdropped`,
    );
    const drops = added.map(({ own, name }) => `ALTER TABLE ${own} DROP COLUMN ${identifier(name)} CASCADE`);
    if (drops.length) await connection.query(drops.join(';'));
  }

  /**
   * Runs a loop over all tables that adds a required column, which would fail on the rows of Lockstep's tables. It
   * empties those tables, runs the loop, drops the column and puts the rows back. Call it inside a transaction.
   */
  async withEmptyJournal<T>(connection: Connection, loop: () => Promise<T>): Promise<T> {
    const refills: string[] = [];
    for (const { own } of await connection.query<{ own: string }>(`SELECT own FROM ${this.ownTablesSql}`)) {
      const [taken] = await connection.query<{ rows: string }>(
        `WITH gone AS (DELETE FROM ${own} RETURNING *) SELECT COALESCE(pg_catalog.json_agg(gone), '[]')::text AS rows FROM gone`,
      );
      refills.push(
        `INSERT INTO ${own} SELECT * FROM pg_catalog.json_populate_recordset(NULL::${own}, ${literal(taken!.rows)})`,
      );
    }
    const result = await loop();
    await this.repairJournal(connection);
    await connection.query(refills.join(';'));
    return result;
  }

  async areAlone(): Promise<boolean> {
    const others = await this.main.query(
      `SELECT FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace
        WHERE c.oid >= ${FIRST_USER_OID} AND relkind IN ('r', 'p', 'f') AND relname <> ${literal(this.historyName)} AND NOT ${IS_OWN_TABLE} LIMIT 1`,
    );
    return others.length === 0;
  }

  async lookAround(): Promise<TablesAround> {
    const { settings, server } = this;
    const [home, table] = [literal(this.schema), literal(settings.table)];
    const isJournaled = server.can_read_journal ? `key IN (SELECT history FROM ${this.journal})` : 'false';
    // A history of the same name in another schema may be the one that was meant, or may be another tenant's. It counts
    // as a tenant's if a setting or the connection chooses our schema, or if another role owns it. But a setting that
    // moves only the history leaves the work in the default schema, so a history there still counts as ours.
    const movesWork =
      settings.schema ??
      settings.sequelizeOptions.schema ??
      settings.sequelizeOptions.searchPath ??
      fieldOf(settings.sequelizeOptions.define, 'schema');
    const wasPathChanged =
      (settings.tableSchema ?? settings.schema)
        ? `${!movesWork} AND relname = ${table} AND nspname = current_schema`
        : `relname = ${table} AND (
      SELECT source NOT IN ('client', 'session') AND (relowner::regrole::text = pg_catalog.quote_ident(current_user) OR (source = 'database' AND ${home} <> current_user))
        FROM pg_catalog.pg_settings WHERE name = 'search_path')`;
    // A tenant may have thousands of neighbours with a history of the same name, so those are not looked for.
    const isNamesake = settings.isTenantSchema ? 'false' : `relname = ${table}`;
    const rows = await this.main.query<{
      key: string;
      nspname: string;
      relname: string;
      is_history: boolean;
      is_alone: boolean;
    }>(
      `SELECT key, nspname, relname,
              NOT EXISTS (SELECT FROM pg_catalog.pg_tables WHERE schemaname = nspname AND tablename NOT IN (relname, ${OWN_NAMES})) AS is_alone,
              is_readable AND CASE WHEN nspname = ${home} THEN ${isJournaled} ELSE ${wasPathChanged} END AS is_history
         FROM (SELECT '"' || replace(nspname, '"', '""') || '"."' || replace(relname, '"', '""') || '"' AS key, nspname, relname, relowner,
                      pg_catalog.has_schema_privilege(n.oid, 'USAGE') AND pg_catalog.has_table_privilege(c.oid, 'SELECT') AS is_readable
                 FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace
                WHERE relkind IN ('r', 'p') AND (${isNamesake} OR nspname = ${home} OR nspname = ANY (pg_catalog.current_schemas(false))
                                                 OR nspname = ${literal(settings.schema ?? '')})) one
        WHERE key <> ${literal(this.history)} AND relname NOT IN (${OWN_NAMES})`,
    );
    // With DB_SCHEMA, only the tables of that schema count, whatever else is on the search path.
    const isOurs = (name: string): boolean => !settings.schema || name === settings.schema;
    return {
      tables: rows
        .filter(({ nspname, relname }) => relname !== settings.table && isOurs(nspname))
        .map(({ relname }) => relname.toLowerCase()),
      otherHistories: rows
        .filter((row) => row.is_history)
        .map(({ key, nspname, relname, is_alone }) => ({
          key,
          table: key,
          setting:
            nspname === this.schema
              ? `MIGRATE_TABLE=${relname}`
              : `${is_alone || settings.tableSchema ? 'MIGRATE_TABLE_SCHEMA' : 'DB_SCHEMA'}=${nspname}`,
          isInOtherSchema: nspname !== this.schema,
          isPathChanged: nspname !== this.schema && !settings.tableSchema,
        })),
    };
  }

  orUpdate(columns: string[]): string {
    return `ON CONFLICT (id) DO UPDATE SET ${columns.map((column) => `${column} = EXCLUDED.${column}`).join(', ')}`;
  }

  private async relocate(): Promise<void> {
    this.server = await locate(this.main, this.settings, this.server.schema);
  }
}

import { OWN_TABLES } from '../../sql/metadata-tables';
import { errnoOf, ignore, isServerError, messageOf } from '../../base/errors';
import type { Settings } from '../../config/settings';
import type { Connection, Row } from '../../database/connection';
import {
  type Column,
  type OwnTable,
  REQUIRED_IN_JOURNAL,
  type TableFault,
  type Tables,
  type TablesAround,
} from '../../database/engine';

const NO_SUCH_TABLE = 1146;
const ACCESS_DENIED = 1142;
const OWN_OPTIONS = 'ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE utf8mb4_bin';
/** A LIMIT for Lockstep's own reads, which overrides any sql_select_limit of the session. */
export const ALL_ROWS = 'LIMIT 4294967295';

export function identifier(name: string): string {
  return `\`${name.replaceAll('`', '``')}\``;
}

/** Writes a string in hex unless it is plain, so that it means the same under any sql_mode and character set. */
export function literal(text: string): string {
  return /^[\w .:@+-]*$/.test(text) ? `'${text}'` : `_utf8mb4 X'${Buffer.from(text).toString('hex')}'`;
}

export class MysqlTables implements Tables {
  readonly journal: string;
  // The key leaves out the database's name, so that a dump can be restored under another name.
  readonly historyKey: string;
  historyName: string;
  readonly literal = literal;
  readonly identifier = identifier;
  readonly database: string;
  private readonly missing = new Set<string>();

  constructor(
    private readonly main: Connection,
    private readonly settings: Settings,
    readonly foldsNames: boolean,
  ) {
    const { table, tableSchema, target } = settings;
    // As in Sequelize: for mariadb a schema is a database, and for mysql a prefix of the table's name.
    this.database = (target.namedMariadb && tableSchema) || target.database;
    this.historyKey = this.historyName = tableSchema && !target.namedMariadb ? `${tableSchema}.${table}` : table;
    this.journal = `${identifier(this.database)}.lockstep_journal`;
  }

  get history(): string {
    return `${identifier(this.database)}.${identifier(this.historyName)}`;
  }

  async read(journalFilter: string): ReturnType<Tables['read']> {
    const journalRows = await this.select('*', this.journal, journalFilter, [NO_SUCH_TABLE, ACCESS_DENIED]);
    let historyRows = await this.select('name', this.history, 'true', [NO_SUCH_TABLE]);
    if (this.missing.has(this.history)) {
      // A dump from Windows or macOS may have every name in lower case, so the history is looked for in any case.
      const respelt = (await this.tableNames()).find((name) => name.toLowerCase() === this.historyName.toLowerCase());
      this.historyName = respelt ?? this.historyName;
      if (respelt) historyRows = await this.select('name', this.history, 'true', []);
    }
    const isMissing = this.missing.has(this.history);
    // Without a history table every mark is outlived, except for seeders, which have none if they are not tracked.
    const outlived = isMissing && !this.settings.seedsOf;
    return {
      names: isMissing ? undefined : historyRows.map(({ name }) => String(name)),
      journalRows: journalRows.map((row) => ({ ...row, outlived })),
    };
  }

  own(table: OwnTable): string {
    return `${identifier(this.database)}.lockstep_${table}`;
  }

  readOwn(table: OwnTable): Promise<unknown[]> {
    return this.select('*', this.own(table), `history = ${literal(this.historyKey)}`, [NO_SUCH_TABLE, ACCESS_DENIED]);
  }

  async createOwn(name: OwnTable, columns: string): Promise<TableFault | undefined> {
    const table = this.own(name);
    const ddl = `CREATE TABLE IF NOT EXISTS ${table} (${columns.replace(/\s+/g, ' ')}) ${OWN_OPTIONS}`;
    try {
      await this.repair(this.main, table).catch((error) => {
        if (errnoOf(error) !== NO_SUCH_TABLE) throw error;
        return this.main.query(ddl);
      });
      await this.main.query(`INSERT INTO ${table} SELECT * FROM ${table} WHERE 1 = 0`);
      return undefined;
    } catch (error) {
      if (!isServerError(error)) throw error;
      const remedy = `As an administrator, run: ${ddl}; Then grant this role SELECT, INSERT, UPDATE and DELETE on it.`;
      return { why: `this role cannot create or write ${table}: ${messageOf(error)}`, remedy, isUsable: false };
    }
  }

  /** This leaves out the backfills' table, which `createOwn` repairs before each backfill begins. */
  async repairJournal(connection: Connection): Promise<void> {
    await this.repair(connection, this.journal);
    await this.repair(connection, this.own('changes')).catch(ignore);
  }

  private async repair(connection: Connection, table: string): Promise<void> {
    const columns = await connection.query(`SHOW COLUMNS FROM ${table}`);
    const added = columns.filter(
      (column) =>
        column.Null === 'NO' && column.Default === null && !REQUIRED_IN_JOURNAL.includes(String(column.Field)),
    );
    const drops = added.map(({ Field }) => `DROP COLUMN ${identifier(String(Field))}`);
    if (drops.length) await connection.query(`ALTER TABLE ${table} ${drops.join()}`);
  }

  async lookAround(): Promise<TablesAround> {
    const names = (await this.tableNames()).filter((name) => name.toLowerCase() !== this.historyName.toLowerCase());
    const journaled = await this.select('DISTINCT history', this.journal, 'true', [NO_SUCH_TABLE, ACCESS_DENIED]);
    // Sequelize makes a schema a prefix of the table's name, so a history with another prefix is another tenant's.
    const tenantOf = (name: string): string => name.slice(0, name.lastIndexOf('.') + 1);
    const otherHistories = journaled.flatMap(({ history }) => {
      const key = String(history);
      const name = names.find((name) => name.toLowerCase() === key.toLowerCase());
      if (!name || tenantOf(key) !== tenantOf(this.historyKey)) return [];
      return {
        key,
        table: `${identifier(this.database)}.${identifier(name)}`,
        setting: `MIGRATE_TABLE=${key.slice(tenantOf(key).length)}`,
      };
    });
    const tables = names.map((name) => name.toLowerCase()).filter((name) => !OWN_TABLES.includes(name));
    return { tables, otherHistories };
  }

  private async tableNames(): Promise<string[]> {
    const rows = await this.select(
      'table_name AS name',
      'information_schema.tables',
      `table_schema = ${literal(this.database)}`,
      [],
    );
    return rows.map(({ name }) => String(name));
  }

  // A missing table is told from the SELECT's error. information_schema would hide a table from a role with no rights
  // on it, and that must not pass for an empty history.
  private async select(columns: string, table: string, filter: string, tolerated: number[]): Promise<Row[]> {
    this.missing.delete(table);
    try {
      return await this.main.query(`SELECT ${columns} FROM ${table} WHERE ${filter} ${ALL_ROWS}`);
    } catch (error) {
      const errno = errnoOf(error);
      if (!tolerated.includes(errno)) throw error;
      if (errno === NO_SUCH_TABLE) this.missing.add(table);
      return [];
    }
  }

  async create(journalColumns: string): Promise<Column[]> {
    if (this.missing.has(this.history) && !this.settings.isUntracked) {
      const timestamps = this.settings.timestampColumns.map((name) => `${identifier(name)} DATETIME NOT NULL, `);
      // This is the table that sequelize-cli makes. At utf8's three bytes a character, its key fits in 767 bytes.
      await this.main.query(
        `CREATE TABLE IF NOT EXISTS ${this.history} (name VARCHAR(255) NOT NULL UNIQUE, ${timestamps.join('')}PRIMARY KEY (name))
         ENGINE=InnoDB DEFAULT CHARSET=utf8 COLLATE utf8_unicode_ci`,
      );
    }
    if (this.missing.has(this.journal)) {
      await this.main.query(`CREATE TABLE IF NOT EXISTS ${this.journal} (${journalColumns}) ${OWN_OPTIONS}`);
    }
    if (this.settings.isUntracked) return [];
    const columns = await this.main.query<{
      Field: string;
      Type: string;
      Null: string;
      Default: unknown;
      Extra: string;
    }>(`SHOW COLUMNS FROM ${this.history}`);
    return columns.map((column) => ({
      name: column.Field,
      required: column.Null === 'NO' && column.Default === null && !column.Extra,
      isTime: /^(?:date|timestamp)/.test(String(column.Type)),
      maxLength: Number(/char\((\d+)\)/.exec(String(column.Type))?.[1]) || null,
    }));
  }

  orUpdate(columns: string[]): string {
    // MySQL 8 deprecates VALUES(), but MariaDB has nothing else.
    return `ON DUPLICATE KEY UPDATE ${columns.map((column) => `${column} = VALUES(${column})`).join(', ')}`;
  }
}

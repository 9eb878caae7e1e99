import type { QueryInterface } from 'sequelize';
import { MigrationFailedError } from '../../base/errors';
import type { Ask, Key, KeyColumn, KeyDialect, KeyQuery, Locking } from './keys';
import { mysqlKeys } from './mysql-keys';
import type { BackfillOptions } from './options';
import { postgresKeys } from './postgres-keys';

// Counting stops here, and the planner's guess takes over.
const MOST_COUNTED = 100_000;

/** The keys above `after`, up to and including `through`. Without `through` it is empty. */
export interface Range {
  after?: Key;
  through?: Key;
  rows: number;
  /**
   * The range is the one row `through`. Its condition is then an equality, for which MySQL locks no neighbouring rows.
   */
  isOneRow?: boolean;
  isLast: boolean;
}

/** A table, and the ranges of its primary key. */
export class KeyedTable {
  private constructor(
    /** The table's name, quoted for SQL. */
    readonly name: string,
    readonly columns: KeyColumn[],
    readonly dialect: KeyDialect,
  ) {}

  static async read(
    queryInterface: QueryInterface,
    { table, set = {} }: BackfillOptions,
    ask: Ask,
  ): Promise<KeyedTable> {
    const dialectName = queryInterface.sequelize.getDialect();
    const dialect = { postgres: postgresKeys, mysql: mysqlKeys, mariadb: mysqlKeys }[dialectName];
    if (!dialect) {
      throw new MigrationFailedError(`A backfill cannot run on ${dialectName}.`, 'Use PostgreSQL or MySQL.');
    }
    const name = (queryInterface.queryGenerator as { quoteTable(table: unknown): string }).quoteTable(table);
    const columns = await dialect.readKey(ask, name);
    if (columns.length === 0) {
      const remedy = 'Give it one in an earlier migration, or change its rows in an ordinary migration.';
      throw new MigrationFailedError(`A backfill walks a primary key, and ${name} has none.`, remedy);
    }
    if (columns.some((column) => Object.hasOwn(set, column.name))) {
      const remedy = 'Fill another column, and make that the key afterwards.';
      throw new MigrationFailedError(`A backfill cannot set the primary key of ${name}, which it walks.`, remedy);
    }
    return new KeyedTable(name, columns, dialect);
  }

  /**
   * The key's columns and collations, which decide the order of the walk. A cursor is valid only while they stay the
   * same.
   */
  get order(): string {
    return this.columns.map(({ name, collation }) => (collation ? `${name} COLLATE ${collation}` : name)).join(', ');
  }

  /** Returns undefined for an empty table. */
  async greatestKey(ask: Ask): Promise<Key | undefined> {
    return this.keyIn(await ask(this.dialect.selectAt(this.query('1 = 1', ' DESC'), 0, 'none')));
  }

  async estimateRows(ask: Ask): Promise<number> {
    const counted = await this.count(ask, '1 = 1', MOST_COUNTED);
    return counted < MOST_COUNTED ? counted : Math.max(counted, await this.dialect.estimateRows(ask, this.name));
  }

  /** Up to `size` rows after a key, and not beyond `end`. */
  async nextRange(
    ask: Ask,
    after: Key | undefined,
    end: Key | undefined,
    size: number,
    locking: Locking,
  ): Promise<Range> {
    const rest = this.conditionOf({ after, through: end });
    const through = this.keyIn(await ask(this.dialect.selectAt(this.query(rest), size - 1, locking)));
    if (!through) return { after, through: end, rows: await this.count(ask, rest, size), isLast: true };
    const isLast = through.every((text, at) => text === end![at]);
    return { after, through, rows: size, isOneRow: size === 1, isLast };
  }

  conditionOf({ after, through, isOneRow }: Partial<Range>, alias?: string): string {
    if (!through) return '(1 = 0)';
    const { dialect, columns } = this;
    const names = columns.map(({ name }) => (alias ? `${dialect.identifier(alias)}.` : '') + dialect.identifier(name));
    const valuesOf = (key: Key): string[] => key.map((text, at) => columns[at]!.literal(text));
    const upper = valuesOf(through);
    // The leading columns in which both ends of the range agree are compared with "=". With only (a, b) > (1, 10) AND
    // (a, b) <= (1, 20), PostgreSQL would scan on to the last row that has a = 1.
    const same = isOneRow
      ? names.length
      : names.findIndex((_, at) => at === names.length - 1 || after?.[at] !== through[at]);
    const conditions = names.slice(0, same).map((name, at) => `${name} = ${upper[at]}`);
    if (after && !isOneRow) conditions.push(dialect.compare(names.slice(same), '>', valuesOf(after).slice(same)));
    if (!isOneRow) conditions.push(dialect.compare(names.slice(same), '<=', upper.slice(same)));
    return `(${conditions.join(' AND ')})`;
  }

  private query(condition: string, direction = ''): KeyQuery {
    const names = this.columns.map(({ name }) => this.dialect.identifier(name));
    return {
      texts: this.columns.map((column, at) => `${column.asText(names[at]!)} AS lockstep_${at}`).join(', '),
      columns: names.join(', '),
      table: this.name,
      condition,
      order: names.map((name) => name + direction).join(', '),
    };
  }

  private keyIn([row]: Record<string, unknown>[]): Key | undefined {
    return row && this.columns.map((_, at) => String(row[`lockstep_${at}`]));
  }

  private async count(ask: Ask, condition: string, limit: number): Promise<number> {
    const [row] = await ask(
      `SELECT COUNT(*) AS n FROM (SELECT 1 FROM ${this.name} WHERE ${condition} LIMIT ${limit}) few`,
    );
    return Number(row!.n);
  }
}

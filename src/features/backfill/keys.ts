/**
 * A key is kept as the server's own text for each of its columns, and only the server ever compares two keys. So a big
 * integer loses no digit, and text is walked in the order of its own collation.
 */
import type { Row } from '../../database/connection';

export type Key = string[];

/** Sends one statement, and gives its rows. */
export type Ask = (sql: string) => Promise<Row[]>;

export interface KeyColumn {
  /** Without quotes. */
  name: string;
  collation: string | null;
  /** The expression that gives a value as text. */
  asText(quotedName: string): string;
  /** Turns the text from `asText` back into a literal for SQL. */
  literal(text: string): string;
}

/** "nowait" fails at a row that another session holds. */
export type Locking = 'none' | 'wait' | 'nowait';

/** The SQL that differs between the engines. */
export interface KeyDialect {
  identifier(name: string): string;
  /** Reads the columns of the primary key. `table` must be quoted already. */
  readKey(ask: Ask, table: string): Promise<KeyColumn[]>;
  /** The planner's guess. */
  estimateRows(ask: Ask, table: string): Promise<number>;
  /** Compares several columns with as many values, in a way that an index can serve. */
  compare(columns: string[], operator: '>' | '<=', values: string[]): string;
  /**
   * The SELECT that gives the key, as `texts`, of the row at that offset. If it locks, it locks the skipped rows too.
   */
  selectAt(query: KeyQuery, offset: number, locking: Locking): string;
  /** The schema that the table is in. On MySQL that is the connection's database. */
  schemaOf(ask: Ask, table: string): Promise<string>;
  /**
   * The schemas whose table of cursors may have one for this table. On PostgreSQL those are the table's own schema, and
   * any schema without a table of the same name: one that has such a table is taken for another tenant. On MySQL they
   * are the connection's database, and the one that the config names for the history.
   */
  schemasWithCursors(ask: Ask, table: string, historySchema?: string): Promise<string[]>;
}

export interface KeyQuery {
  texts: string;
  columns: string;
  table: string;
  condition: string;
  order: string;
}

/**
 * A key is kept as the server's own text for each of its columns, and only the server ever compares two. So a big integer
 * loses no digit, and text is walked in the order of its own collation.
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
  /** That text as SQL. */
  literal(text: string): string;
}

/** "nowait" fails at a row that another session holds. */
export type Locking = 'none' | 'wait' | 'nowait';

/** The SQL that differs between the engines. */
export interface KeyDialect {
  identifier(name: string): string;
  /** The table's name is quoted. */
  readKey(ask: Ask, table: string): Promise<KeyColumn[]>;
  /** The planner's guess. */
  estimateRows(ask: Ask, table: string): Promise<number>;
  /** Compares several columns with as many values, in a way that an index can serve. */
  compare(columns: string[], operator: '>' | '<=', values: string[]): string;
  /** Gives `texts` for the row at that offset. It locks the rows that it passes over too. */
  selectAt(query: KeyQuery, offset: number, locking: Locking): string;
  /** On MySQL that is its database. */
  schemaOf(ask: Ask, table: string): Promise<string>;
  /**
   * The schemas whose backfills may be about a table. On PostgreSQL those are its own, and any that has no namesake of it, as a
   * tenant would. On MySQL they are the connection's database, and the one that the config names for the history.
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

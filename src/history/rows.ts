import type { Tables } from '../database/engine';

const ROWS_PER_STATEMENT = 500;

export type Value = string | number | null;

export function sqlValue(tables: Tables, value: Value): string {
  return typeof value === 'string' ? tables.literal(value) : String(value ?? 'NULL');
}

/**
 * Builds the INSERTs for rows of one of Lockstep's own tables. The rows must all have the same columns. `ending`, such
 * as an ON CONFLICT clause, is appended to each statement.
 */
export function insertsOf(tables: Tables, table: string, rows: Record<string, Value>[], ending = ''): string[] {
  const columns = Object.keys(rows[0] ?? {});
  const tuples = rows.map((row) => `(${columns.map((column) => sqlValue(tables, row[column]!)).join(', ')})`);
  const statements: string[] = [];
  for (let at = 0; at < rows.length; at += ROWS_PER_STATEMENT) {
    const values = tuples.slice(at, at + ROWS_PER_STATEMENT).join(', ');
    statements.push(`INSERT INTO ${table} (${columns.join(', ')}) VALUES ${values} ${ending}`);
  }
  return statements;
}

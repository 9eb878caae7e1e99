import type { Connection } from '../database/connection';

/** A row of information_schema, by the names of its columns in lower case. A NULL is left out. */
export type Described = Record<string, string | undefined>;

/** Selects every column of `source`, because the columns of information_schema vary with the server and its version. */
export async function describe(connection: Connection, source: string): Promise<Described[]> {
  const cellsOf = (row: object): [string, string][] =>
    Object.entries(row).flatMap(([name, value]) => (value === null ? [] : [[name.toLowerCase(), String(value)]]));
  return (await connection.query(`SELECT * FROM ${source}`)).map((row) => Object.fromEntries(cellsOf(row)));
}

export function words(...parts: (string | false | null | undefined)[]): string {
  return parts.filter(Boolean).join(' ');
}

import type { Engine } from '../../database/engine';
import { describe } from '../../schema/mysql-rows';
import type { SchemaObject } from '../../schema/schema';
import { COUNTER, inPlainSession } from '../dump/mysql-dump';

const ROWS_IN_A_STATEMENT = 100;
const BINARY = /binary|blob|geometry|point|linestring|polygon|geomcollection|vector/;

/** Each table's rows as sorted text, keyed by the table's name. A sequence has one row, which is its position. */
export type Rows = Map<string, string[]>;

export async function readRows(engine: Engine, objects: SchemaObject[], home: string | undefined): Promise<Rows> {
  const rows = await (home === undefined ? mysqlRows(engine, objects) : postgresRows(engine, objects, home));
  for (const list of rows.values()) list.sort();
  return rows;
}

async function postgresRows({ main, tables }: Engine, objects: SchemaObject[], home: string): Promise<Rows> {
  const ask = (sql: string): Promise<{ name: string; text: string }[]> =>
    main.query(`SET LOCAL search_path = ${tables.identifier(home)}, public; SET LOCAL timezone = 'UTC'; ${sql}`);
  const rows: Rows = new Map();
  for (const { name } of objects.filter(
    ({ kind, traits }) => /^(?:table|materialized view)$/.test(kind) && traits?.rows !== undefined,
  )) {
    const found = await ask(`SELECT ROW(lockstep_row.*)::text AS text FROM ONLY ${name} lockstep_row`);
    rows.set(
      name,
      found.map(({ text }) => text),
    );
  }
  const sequences = await ask(
    `SELECT format('%I.%I', schemaname, sequencename)::regclass::text AS name, concat(last_value) AS text FROM pg_sequences`,
  );
  for (const { name, text } of sequences) rows.set(name, [text]);
  return rows;
}

function mysqlRows(engine: Engine, objects: SchemaObject[]): Promise<Rows> {
  return inPlainSession(engine, async () => {
    const rows: Rows = new Map();
    for (const { name } of objects.filter(({ kind }) => kind === 'table')) {
      const [row] = await engine.main.query(`SHOW CREATE TABLE ${engine.tables.identifier(name)}`);
      const counter = COUNTER.exec(String(row!['Create Table'])) ?? [];
      rows.set(name, [...(await valuesIn(engine, name)).values, ...counter]);
    }
    return rows;
  });
}

/**
 * The INSERT statements that restore a MySQL table's rows. It must be called within `inPlainSession`. On MariaDB it
 * also serves for a sequence, whose position is set by an INSERT.
 */
export async function insertsFor(engine: Engine, table: string): Promise<string[]> {
  const { columns, values } = await valuesIn(engine, table);
  const statements: string[] = [];
  for (let at = 0; at < values.length; at += ROWS_IN_A_STATEMENT) {
    const some = values.slice(at, at + ROWS_IN_A_STATEMENT).join(',\n');
    statements.push(`INSERT INTO ${engine.tables.identifier(table)} (${columns}) VALUES\n${some}`);
  }
  return statements;
}

/**
 * The server formats each value as a SQL literal, so that none loses precision by passing through a JavaScript type.
 */
async function valuesIn({ main, tables }: Engine, table: string): Promise<{ columns: string; values: string[] }> {
  const source = `information_schema.columns WHERE table_schema = DATABASE() AND table_name = ${tables.literal(table)}`;
  const stored = (await describe(main, `${source} ORDER BY ordinal_position`)).filter(
    (row) => !row.generation_expression,
  );
  const names = stored.map(({ column_name }) => tables.identifier(column_name!));
  const literals = stored.map(({ data_type: type = '' }, at) => {
    const name = names[at]!;
    if (BINARY.test(type)) return `IFNULL(CONCAT('X''', HEX(${name}), ''''), 'NULL')`;
    // Converted to text, a FLOAT would keep only six digits and a BIT would be raw bytes, so arithmetic widens them
    // first.
    if (type === 'float' || type === 'bit') {
      return `IFNULL(CAST(${name} + ${type === 'bit' ? '0' : '0e0'} AS CHAR), 'NULL')`;
    }
    return `QUOTE(CONVERT(${name} USING utf8mb4))`;
  });
  const rows = await main.query(
    `SELECT ${literals.map((literal, at) => `${literal} AS c${at}`).join()} FROM ${tables.identifier(table)} LIMIT 4294967295`,
  );
  const lineOf = (row: object): string =>
    `(${Object.values(row).join(', ')})`.replaceAll('\n', '\\n').replaceAll('\r', '\\r');
  return { columns: names.join(', '), values: rows.map(lineOf) };
}

import type { Connection } from '../../database/connection';
import type { TableName } from '../../sql/facts';
import { identifier, literal } from './sql';

/** What the catalog says of a name. */
export interface Relation {
  oid: number;
  /** A table, view, index or sequence that is not temporary, and neither has nor is a partition or a child. */
  is_ordinary: boolean;
  is_system: boolean;
  /** It is a plain table, so that reading it reads no other, as a view or a parent of partitions would. */
  is_table: boolean;
  /** A write to it sets off a trigger, a rule or a check that waits for the commit. */
  has_triggers: boolean;
  /**
   * The table to lock on its behalf: the relation itself, or the table of an index. A view has none, since LOCK would
   * also take the tables behind it.
   */
  table: Table | null;
  /** The tables at the other ends of its foreign keys, in either direction. */
  neighbours: Table[] | null;
}

export interface Table {
  oid: number;
  /** `name` is ready for use in SQL, and `path` has its parts without quotes. */
  name: string;
  path: string[];
}

export function qualified({ schema, name }: TableName): string {
  return schema ? `${identifier(schema)}.${identifier(name)}` : identifier(name);
}

const oidOf = (name: TableName): string => `pg_catalog.to_regclass(${literal(qualified(name))})::oid`;
const asTable = (oid: string): string =>
  `pg_catalog.json_build_object('oid', ${oid}::int8, 'name', ${oid}::regclass::text, 'path', pg_catalog.parse_ident(${oid}::regclass::text))`;

/** Gives nothing for a name that does not exist. It takes no lock. */
export async function lookUp(connection: Connection, names: readonly TableName[]): Promise<(Relation | undefined)[]> {
  if (names.length === 0) return [];
  const relations = await connection.query<Relation & { at: number }>(
    `SELECT at::integer, c.oid, relkind IN ('r', 'v', 'i', 'S') AND relpersistence <> 't' AND NOT relispartition AND NOT relhassubclass AS is_ordinary,
            relnamespace = 'pg_catalog'::regnamespace AS is_system, relkind = 'r' AND NOT relispartition AND NOT relhassubclass AS is_table,
            relhasrules OR EXISTS (SELECT FROM pg_catalog.pg_trigger WHERE tgrelid = c.oid AND (tgdeferrable OR NOT tgisinternal)) AS has_triggers,
            CASE relkind WHEN 'r' THEN ${asTable('c.oid')}
                         WHEN 'i' THEN (SELECT ${asTable('indrelid')} FROM pg_catalog.pg_index WHERE indexrelid = c.oid) END AS table,
            (SELECT pg_catalog.json_agg(${asTable('tgconstrrelid')}) FROM pg_catalog.pg_trigger
              WHERE tgrelid = c.oid AND tgconstrrelid <> 0) AS neighbours
       FROM pg_catalog.unnest(ARRAY[${names.map(oidOf).join()}]) WITH ORDINALITY named (oid, at)
       JOIN pg_catalog.pg_class c ON c.oid = named.oid`,
  );
  return names.map((_, index) => relations.find(({ at }) => at === index + 1));
}

/** Whether none of these names exists yet. This is far quicker than `lookUp`. */
export async function areAllNew(connection: Connection, names: readonly TableName[]): Promise<boolean> {
  return (await connection.query(`SELECT WHERE COALESCE(${names.map(oidOf).join()}) IS NULL`)).length > 0;
}

export async function hasRoutine(connection: Connection, names: readonly string[]): Promise<boolean> {
  if (names.length === 0) return false;
  const sql = `SELECT FROM pg_catalog.pg_proc WHERE proname IN (${names.map(literal).join()}) LIMIT 1`;
  return (await connection.query(sql)).length > 0;
}

import type { Connection } from '../../../database/connection';
import { literal } from '../../../dialects/postgres/sql';
import type { Statement } from '../../../sql/statement';

/** What one session holds, and the state of the watched tables, at one moment. */
export interface Look {
  locks: { table: number; mode: string }[];
  /** A table's file changes when it is rewritten, and its count of scans when it is read through. */
  tables: { table: number; name: string; file: number; scans: number; isParent: boolean; isPartition: boolean }[];
  columns: { table: number; number: number; name: string }[];
  items: Item[];
  /** The session's lock_timeout is 0, so it would wait for a lock for ever. */
  isPatient: boolean;
}

/** An index or a constraint. An index is identified by its file, so one that is rebuilt counts as new. */
export interface Item {
  table: number;
  key: string;
  kind: 'index' | 'constraint' | 'foreign key' | 'NOT NULL';
  name: string;
  isValid: boolean;
  /** For a foreign key: the server has read the other table. */
  isChecked?: boolean;
  /** For an index: the constraint that it is there for. */
  index?: 'plain' | 'PRIMARY KEY' | 'UNIQUE' | 'EXCLUDE';
}

// PostgreSQL skips the check of a foreign key where it can. When it does check, it takes RowShare on the other table.
const ITEMS = `
  SELECT indrelid::int8 AS table, 'index ' || relfilenode AS key, 'index' AS kind, relname AS name, true AS "isValid", NULL::boolean AS "isChecked",
         CASE (SELECT contype FROM pg_constraint WHERE conrelid = indrelid AND conindid = indexrelid AND contype <> 'f')
           WHEN 'p' THEN 'PRIMARY KEY' WHEN 'u' THEN 'UNIQUE' WHEN 'x' THEN 'EXCLUDE' ELSE 'plain' END AS index
    FROM pg_index JOIN pg_class c ON c.oid = indexrelid WHERE indrelid = WATCHED AND relfilenode <> 0
  UNION ALL
  SELECT conrelid::int8, 'constraint ' || oid, CASE contype WHEN 'f' THEN 'foreign key' ELSE 'constraint' END, conname, convalidated,
         EXISTS (SELECT FROM held WHERE relation = confrelid AND mode = 'RowShareLock'), NULL
    FROM pg_constraint WHERE conrelid = WATCHED AND contype IN ('c', 'f')
  UNION ALL
  SELECT attrelid::int8, 'not null ' || attnum, 'NOT NULL', attname,
         -- From PostgreSQL 18 on, it can be NOT VALID.
         NOT EXISTS (SELECT FROM pg_constraint WHERE conrelid = attrelid AND contype = 'n' AND conkey = ARRAY[attnum] AND NOT convalidated), NULL, NULL
    FROM pg_attribute WHERE attrelid = WATCHED AND attnum > 0 AND attnotnull`;

export async function lookAt(connection: Connection, ids: number[]): Promise<Look> {
  const list = (query: string): string => `(SELECT COALESCE(json_agg(item), '[]') FROM (${query}) item)`;
  const sql = `
    WITH held AS (SELECT relation, mode FROM pg_locks WHERE pid = pg_backend_pid() AND locktype = 'relation')
    SELECT ${list('SELECT relation::int8 AS table, mode FROM held WHERE relation = WATCHED')} AS locks,
           ${list(`SELECT oid::int8 AS table, relname AS name, relfilenode::int8 AS file, pg_stat_get_xact_numscans(oid) AS scans,
                          relkind = 'p' AS "isParent", relispartition AS "isPartition"
                     FROM pg_class WHERE oid = WATCHED`)} AS tables,
           ${list(`SELECT attrelid::int8 AS table, attnum AS number, attname AS name
                     FROM pg_attribute WHERE attrelid = WATCHED AND attnum > 0 AND NOT attisdropped`)} AS columns,
           ${list(ITEMS)} AS items,
           current_setting('lock_timeout') = '0' AS "isPatient"`;
  const [look] = await connection.query<Look>(sql.replaceAll('WATCHED', `ANY ('{${ids.join()}}'::oid[])`));
  return look!;
}

/** The definitions of the routines that a CALL or a SELECT runs, and of those that these name in turn. */
export async function routinesCalledBy({ facts }: Statement, connection: Connection): Promise<string[]> {
  if (!facts.isSelect && !facts.mayCommit) return [];
  const names = facts.calls.map((name) => literal(name.slice(name.lastIndexOf('.') + 1)));
  if (names.length === 0) return [];
  const rows = await connection.query<{ definition: string }>(
    `WITH RECURSIVE own AS (SELECT oid, proname, prosrc FROM pg_proc WHERE oid >= 16384 AND prolang NOT IN (12, 13)),
     called AS (SELECT * FROM own WHERE proname IN (${names.join()})
                UNION SELECT own.* FROM own, called WHERE lower(own.proname) = ANY (regexp_split_to_array(lower(called.prosrc), '\\W+')))
     SELECT pg_get_functiondef(oid) AS definition FROM called`,
  );
  return rows.map(({ definition }) => definition);
}

/** The part of a look that is about one table. */
export function shareOf({ locks, tables, columns, items, isPatient }: Look, id: number): Look {
  const own = <T extends { table: number }>(list: T[]): T[] => list.filter(({ table }) => table === id);
  return { locks: own(locks), tables: own(tables), columns: own(columns), items: own(items), isPatient };
}

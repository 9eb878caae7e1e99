// The tables that Lockstep keeps besides the history and the journal.
import { detailsOf, ignore, messageOf } from '../../base/errors';
import type { Connection } from '../../database/connection';
import type { TableFault, Tables } from '../../database/engine';
import { createUnpublished, CREATION_LOCK, dropSharedIfEmpty, rowsOfSchema, shareWithWriters } from './journal';
import { identifier, literal } from './sql';

/** A schema, and a table's name in it. */
export type Place = readonly [schema: string, name: string];

export const SHARED_CHANGES: Place = ['lockstep', 'changes'];

interface Access {
  can_read: boolean;
  can_write: boolean;
  is_unlogged: boolean;
}

export function nameOf([schema, name]: Place): string {
  return `${identifier(schema)}.${name}`;
}

/** Gives this role's rights on a table, or undefined if it is missing. Reading the catalog needs no rights. */
export async function accessTo(main: Connection, [schema, name]: Place): Promise<Access | undefined> {
  const may = (right: string): string => `pg_catalog.has_table_privilege(c.oid, '${right}')`;
  const [access] = await main.query<Access>(
    `SELECT pg_catalog.has_schema_privilege(n.oid, 'USAGE') AND ${may('SELECT')}
              AND (relpersistence <> 'u' OR NOT pg_catalog.pg_is_in_recovery()) AS can_read,
            ${['INSERT', 'UPDATE', 'DELETE'].map(may).join(' AND ')} AS can_write, relpersistence = 'u' AS is_unlogged
       FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace
      WHERE nspname = ${literal(schema)} AND relname = ${literal(name)}`,
  );
  return access;
}

/**
 * Makes the table if it is missing, and says what is wrong with it.
 * @param isPublic is whether every role may read it.
 */
export async function createOwnTable(
  main: Connection,
  tables: Tables,
  place: Place,
  columns: string,
  isPublic: boolean,
): Promise<TableFault | undefined> {
  const table = nameOf(place);
  const ddl = `CREATE TABLE ${table} (${columns.replace(/\s+/g, ' ')});`;
  let access = await accessTo(main, place);
  const isNew = !access;
  if (isNew) {
    try {
      await main.query(
        `BEGIN ISOLATION LEVEL READ COMMITTED; SELECT pg_catalog.pg_advisory_xact_lock(${CREATION_LOCK})`,
      );
      if (!(await accessTo(main, place))) await create(main, tables, place, columns);
      await main.query('COMMIT');
    } catch (error) {
      await main.query('ROLLBACK').catch(ignore);
      if (!detailsOf(error).database) throw error;
      const remedy = `As the schema's owner, run: ${ddl} Then grant this role SELECT, INSERT, UPDATE and DELETE on it.`;
      return { why: `this role cannot create ${table}: ${messageOf(error)}`, remedy, isUsable: false };
    }
    access = await accessTo(main, place);
    if (place[1] === 'lockstep_changes') await dropSharedIfEmpty(main).catch(ignore);
  }
  // An error is ignored: another history's runner may be granting at the same moment, and the next run tries again.
  await shareWithWriters(main, tables, table, isPublic && (isNew ? 'new' : 'if-ungranted')).catch(ignore);
  if (!access?.can_read || !access.can_write) {
    const remedy = `As its owner, grant this role SELECT, INSERT, UPDATE and DELETE on ${table}.`;
    return { why: `this role may not write ${table}`, remedy, isUsable: false };
  }
  if (!access.is_unlogged) return undefined;
  return {
    why: `${table} is unlogged, so that no publication takes it in and halts a subscriber`,
    remedy: `On each subscriber, run: ${ddl} Then run here: ALTER TABLE ${table} SET LOGGED;`,
    isUsable: true,
  };
}

/** Creates the table. If the journal has moved beside the history, the rows of `lockstep.changes` follow it there. */
async function create(main: Connection, tables: Tables, place: Place, columns: string): Promise<void> {
  await createUnpublished(main, nameOf(place), columns);
  const shared = place[1] === 'lockstep_changes' ? await accessTo(main, SHARED_CHANGES) : undefined;
  if (!shared?.can_read) return;
  const rows = rowsOfSchema(nameOf(SHARED_CHANGES), tables.schema!);
  await main.query(`INSERT INTO ${nameOf(place)} SELECT * FROM ${rows}`);
  if (shared.can_write) await main.query(`DELETE FROM ${rows}`);
}

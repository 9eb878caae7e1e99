import { InputError } from '../../base/errors';
import type { Connection } from '../../database/connection';
import type { Tables } from '../../database/engine';
import type { Log } from '../../log/log';
import type { Settings } from '../../config/settings';
import type { Server } from './server';
import { identifier, IS_OWN_TABLE, literal } from './sql';

/**
 * The journal's place in a schema of its own, where a migration that loops over its schema's tables does not meet it.
 */
export const SHARED_JOURNAL = 'lockstep.journal';

// The advisory lock under which Lockstep's tables are created. The run lock is not enough, since two histories in one
// database have different run locks, but share these tables.
export const CREATION_LOCK = '1819239275, 1937007984';

interface Rights {
  role: string;
  may_create: boolean;
  may_create_beside: boolean;
  /** Null where there is no such schema. */
  may_use_ours: boolean | null;
  owns_shared: boolean | null;
  /** The shared journal's owner can write this history, and so may have left a mark. */
  may_hold_marks: boolean | null;
}

/**
 * Makes the journal if there is none, and gives its place. A role that may not write the shared journal takes its
 * schema's rows, marks included, to a journal beside the history. Every role and every version looks there first.
 */
export async function makeJournal(
  main: Connection,
  { history, schema }: Tables,
  server: Server,
  settings: Settings,
  columns: string,
): Promise<Server['journal_place']> {
  const { journal_place: place, has_history, can_read_journal, can_write_journal, search_path } = server;
  if (place === 'beside' || (can_write_journal && settings.journal !== 'beside')) return place;
  const [rights] = await main.query<Rights>(
    `SELECT current_user AS role, pg_catalog.has_database_privilege(current_database(), 'CREATE') AS may_create,
            pg_catalog.has_schema_privilege(${literal(schema!)}, 'CREATE') AS may_create_beside,
            pg_catalog.has_schema_privilege(n.oid, 'CREATE') AND pg_catalog.has_schema_privilege(n.oid, 'USAGE') AS may_use_ours,
            pg_catalog.pg_has_role(relowner, 'USAGE') AND pg_catalog.pg_has_role(nspowner, 'USAGE') AS owns_shared,
            pg_catalog.has_table_privilege(relowner, pg_catalog.to_regclass(${literal(history)}), 'INSERT') AS may_hold_marks
       FROM (SELECT) one LEFT JOIN pg_catalog.pg_namespace n ON nspname = 'lockstep'
       LEFT JOIN pg_catalog.pg_class ON relnamespace = n.oid AND relname = 'journal'`,
  );
  const { role, may_create, may_create_beside, may_use_ours, owns_shared, may_hold_marks } = rights!;
  const isBlind = !can_read_journal && has_history && may_hold_marks;
  if (place && (isBlind || (!may_create_beside && !can_write_journal))) {
    throw new InputError(
      `This role may not ${isBlind ? 'read' : 'write'} the journal ${SHARED_JOURNAL}, which says whether a migration is half-applied.`,
      `As the journal's owner, run: GRANT USAGE ON SCHEMA lockstep TO ${identifier(role)}; ` +
        `GRANT SELECT, INSERT, UPDATE, DELETE ON ${SHARED_JOURNAL} TO ${identifier(role)}`,
    );
  }

  // A schema `lockstep` that is on the search path, by name or as "$user" for a role of that name, could receive the
  // tables that migrations create. In that case the schema is not made.
  const wouldCatchTables = role === 'lockstep' || /\blockstep\b/.test(search_path);
  if (!place && settings.journal !== 'beside' && !wouldCatchTables && (may_use_ours ?? may_create)) {
    if (!may_use_ours) await main.query('CREATE SCHEMA lockstep');
    await createUnpublished(main, SHARED_JOURNAL, columns);
    return 'own-schema';
  }

  const beside = `${identifier(schema!)}.lockstep_journal`;
  const rows = rowsOfSchema(SHARED_JOURNAL, schema!);
  await createUnpublished(main, beside, columns);
  if (can_read_journal) await main.query(`INSERT INTO ${beside} SELECT * FROM ${rows}`);
  if (can_write_journal) await main.query(`DELETE FROM ${rows}`);
  if (can_write_journal && owns_shared) await dropSharedIfEmpty(main);
  return 'beside';
}

/** Gives the text to put after FROM, to select a shared table's rows for the histories of one schema. */
export function rowsOfSchema(table: string, schema: string): string {
  return `${table} WHERE pg_catalog.strpos(history, ${literal(`${identifier(schema)}.`)}) = 1`;
}

/**
 * Creates a table that is not replicated. A publication FOR ALL TABLES would include it, and the subscribers would halt
 * because they lack the table. So it is then made unlogged, since no publication includes an unlogged table.
 */
export async function createUnpublished(main: Connection, table: string, columns: string): Promise<void> {
  const publications = await main.query(
    `CREATE TABLE ${table} (${columns});
     SELECT FROM pg_catalog.pg_publication_tables
      WHERE pg_catalog.format('%I.%I', schemaname, tablename) = (pg_catalog.pg_identify_object('pg_catalog.pg_class'::regclass, ${literal(table)}::regclass, 0)).identity`,
  );
  if (publications.length) await main.query(`ALTER TABLE ${table} SET UNLOGGED`);
}

/** Takes the schema `lockstep` away, if this role owns it and it holds nothing but empty tables of ours. */
export async function dropSharedIfEmpty(main: Connection): Promise<void> {
  const objects = await main.query<{ name: string | null }>(
    `SELECT CASE WHEN ${IS_OWN_TABLE} AND pg_catalog.pg_has_role(relowner, 'USAGE') AND pg_catalog.pg_has_role(nspowner, 'USAGE')
                 THEN 'lockstep.' || relname END AS name
       FROM pg_catalog.pg_namespace n JOIN pg_catalog.pg_depend ON refobjid = n.oid AND deptype = 'n'
       LEFT JOIN pg_catalog.pg_class c ON c.oid = objid WHERE nspname = 'lockstep'`,
  );
  const names = objects.map(({ name }) => name);
  if (names.length === 0 || names.includes(null)) return;
  const rows = await main.query(`${names.map((name) => `SELECT FROM ${name}`).join(' UNION ALL ')} LIMIT 1`);
  if (rows.length === 0) await main.query(`DROP TABLE ${names.join()}; DROP SCHEMA lockstep`);
}

/**
 * Lets the roles that may write the history write this table too, if the current role owns it.
 * @param publicly also lets everybody read it, so that no dump fails on it and every role can see a mark. That is
 * granted only on a table that is new or has no grants, so that a later REVOKE is not undone.
 */
export async function shareWithWriters(
  main: Connection,
  { history }: Tables,
  table: string,
  publicly: 'new' | 'if-ungranted' | false,
): Promise<void> {
  const grants = await main.query<{ role: string; rights: string; grants_schema: boolean }>(
    `WITH journal AS (
       SELECT c.oid, relacl, nspname = 'lockstep' AND pg_catalog.pg_has_role(nspowner, 'USAGE') AS grants_schema
         FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace
        WHERE c.oid = ${literal(table)}::regclass AND pg_catalog.pg_has_role(relowner, 'USAGE')
     ), writer AS (
       SELECT DISTINCT grantee FROM pg_catalog.pg_class, pg_catalog.aclexplode(COALESCE(relacl, pg_catalog.acldefault('r', relowner)))
        WHERE oid = pg_catalog.to_regclass(${literal(history)}) AND privilege_type = 'INSERT' AND grantee <> 0
     )
     SELECT 'PUBLIC' AS role, 'SELECT' AS rights, grants_schema FROM journal
      WHERE ${publicly === 'if-ungranted' ? 'relacl IS NULL' : publicly === 'new'}
     UNION ALL
     SELECT grantee::regrole::text, 'SELECT, INSERT, UPDATE, DELETE', grants_schema FROM journal, writer
      WHERE NOT pg_catalog.has_table_privilege(grantee, oid, 'UPDATE')`,
  );
  const statements = grants.map(
    ({ role, rights, grants_schema }) =>
      `GRANT ${rights} ON ${table} TO ${role}; ${grants_schema ? `GRANT USAGE ON SCHEMA lockstep TO ${role}` : ''}`,
  );
  if (statements.length) await main.query(statements.join(';'));
}

export function warnOfUnloggedJournal({ journal }: Tables, columns: string, log: Log): void {
  const schema = journal === SHARED_JOURNAL ? 'CREATE SCHEMA lockstep; ' : '';
  const ddl = `${schema}CREATE TABLE ${journal} (${columns.replace(/\s+/g, ' ')});`;
  log.warn(
    'journal.published',
    'The journal is unlogged, so that no publication takes it in and halts a subscriber. But a crash of the server or a failover empties it, marks included.',
    { ddl, remedy: `On each subscriber, run: ${ddl} Then run here: ALTER TABLE ${journal} SET LOGGED;` },
  );
}

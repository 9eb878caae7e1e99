import { OWN_TABLES } from '../sql/metadata-tables';
import type { Connection } from '../database/connection';
import { isMariadb } from '../dialects/mysql/version';
import type { Database } from '../history/database';
import { type Check, columns } from './mysql-columns';
import { foreignKeys, indexes } from './mysql-keys';
import { describe, type Described, words } from './mysql-rows';
import type { SchemaObject } from './schema';

const dropSql = (word: string, name: string): string =>
  `CONCAT('DROP ', ${word}, ' IF EXISTS \`', REPLACE(${name}, '\`', '\`\`'), '\`')`;

// These are separate queries, because the collations in information_schema do not always mix in a UNION.
const QUERIES = [
  `SELECT 'partition' AS kind, partition_name AS name, table_name AS parent,
          CONCAT_WS(' ', partition_method, partition_expression, partition_description) AS definition
     FROM information_schema.partitions WHERE table_schema = DATABASE() AND partition_name IS NOT NULL`,
  `SELECT 'view' AS kind, table_name AS name, NULL AS parent,
          CONCAT_WS(' ', view_definition, 'CHECK OPTION', check_option, 'SQL SECURITY', security_type) AS definition,
          ${dropSql("'VIEW'", 'table_name')} AS drop_sql
     FROM information_schema.views WHERE table_schema = DATABASE()`,
  // An event's start and end times are left out. They are often counted from the moment when it was created, and so
  // differ from one database to the next.
  `SELECT 'event' AS kind, event_name AS name, NULL AS parent,
          CONCAT_WS(' ', interval_value, interval_field, IF(ends IS NULL, NULL, 'ENDS'), on_completion, status,
                    event_definition) AS definition, ${dropSql("'EVENT'", 'event_name')} AS drop_sql
     FROM information_schema.events WHERE event_schema = DATABASE()`,
  `SELECT 'trigger' AS kind, trigger_name AS name, event_object_table AS parent,
          CONCAT_WS(' ', action_timing, event_manipulation, action_statement) AS definition
     FROM information_schema.triggers WHERE trigger_schema = DATABASE()`,
];

async function routines(connection: Connection): Promise<SchemaObject[]> {
  const found = await connection.query<SchemaObject>(
    `SELECT LOWER(routine_type) AS kind, routine_name AS name, NULL AS parent,
            CONCAT_WS(' ', 'SQL SECURITY', security_type, routine_definition) AS definition,
            ${dropSql('routine_type', 'routine_name')} AS drop_sql
       FROM information_schema.routines WHERE routine_schema = DATABASE()`,
  );
  if (found.length === 0) return [];
  const parameters = await describe(
    connection,
    'information_schema.parameters WHERE specific_schema = DATABASE() ORDER BY ordinal_position',
  );
  return found.map((routine) => {
    const own = parameters.filter(
      (row) => row.specific_name === routine.name && row.routine_type!.toLowerCase() === routine.kind,
    );
    return {
      ...routine,
      definition: `(${own.map((row) => words(row.parameter_mode ?? 'RETURNS', row.dtd_identifier)).join(', ')}) ${routine.definition}`,
      traits: { 'arguments or result': own.map((row) => words(row.parameter_mode, row.data_type)).join() },
    };
  });
}

async function checks(connection: Connection, version: string): Promise<Check[]> {
  // MySQL before 8.0.16 parses a check and drops it, and has no table to list them in.
  if ((await connection.query("SHOW TABLES FROM information_schema LIKE 'CHECK_CONSTRAINTS'")).length === 0) return [];
  // A check's name is unique only within its table on MariaDB, so the join needs the table too. On MySQL it is unique
  // within the database.
  const rows = await describe(
    connection,
    `information_schema.table_constraints t JOIN information_schema.check_constraints c
       ON c.constraint_schema = DATABASE() AND c.constraint_name = t.constraint_name ${isMariadb(version) ? 'AND c.table_name = t.table_name' : ''}
    WHERE t.table_schema = DATABASE() AND t.constraint_type = 'CHECK'`,
  );
  return rows.map((row) => ({
    kind: 'constraint',
    name: row.level === 'Column' ? columnOfCheck(row) : row.constraint_name!,
    parent: row.table_name!,
    definition: words('CHECK', row.check_clause, row.enforced === 'NO' && 'NOT ENFORCED'),
    isOfColumn: row.level === 'Column',
    traits: row.enforced === 'NO' ? null : { enforcement: '' },
  }));
}

/**
 * Finds the column that a column-level check belongs to. MariaDB names such a check after its column, but keeps the old
 * name when the column is renamed, so the name is trusted only if the condition mentions it.
 */
function columnOfCheck({ constraint_name: name = '', check_clause: clause = '' }: Described): string {
  const columns = [...clause.matchAll(/`((?:[^`]|``)+)`/g)].map(([, column]) => column!.replaceAll('``', '`'));
  return columns.includes(name) ? name : (columns[0] ?? name);
}

async function tables(connection: Connection): Promise<(SchemaObject & { collation: string })[]> {
  const rows = await connection.query<SchemaObject & Record<'engine' | 'collation' | 'usual', string>>(
    `SELECT 'table' AS kind, table_name AS name, NULL AS parent, CONCAT_WS(' ', engine, table_collation) AS definition,
            ${dropSql("'TABLE'", 'table_name')} AS drop_sql, NULLIF(table_comment, '') AS comment,
            engine AS engine, table_collation AS collation, @@collation_database AS usual
       FROM information_schema.tables WHERE table_schema = DATABASE() AND table_type <> 'VIEW'`,
  );
  return rows.map(({ engine, usual, ...table }) => ({
    ...table,
    tableOptions: {
      ...(engine !== 'InnoDB' && { engine }),
      ...(table.collation &&
        table.collation !== usual && { charset: table.collation.split('_')[0], collate: table.collation }),
    },
  }));
}

export async function mysqlCatalog({ engine }: Database): Promise<SchemaObject[]> {
  const { main, version } = engine;
  const [tableList, checkList] = await Promise.all([tables(main), checks(main, version)]);
  const collations = new Map(tableList.map(({ name, collation }) => [name, collation]));
  const lists = await Promise.all([
    ...QUERIES.map((sql) => main.query<SchemaObject>(sql)),
    foreignKeys(main),
    columns(main, { version, collations, checks: checkList }),
    routines(main),
    indexes(main),
  ]);
  const ours = [engine.tables.historyName.toLowerCase(), ...OWN_TABLES];
  return [tableList, ...lists, checkList]
    .flat()
    .filter(({ name, parent }) => !ours.includes((parent ?? name).toLowerCase()))
    .map((object) => ({ ...object, bare: object.name, definition: String(object.definition) }));
}

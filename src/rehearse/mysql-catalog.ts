import type { Catalog, SchemaObject } from './schema';

const dropSql = (word: string, name: string): string =>
  `CONCAT('DROP ', ${word}, ' IF EXISTS \`', REPLACE(${name}, '\`', '\`\`'), '\`')`;

// One query each: the collations in information_schema do not always mix in a UNION.
const QUERIES = [
  `SELECT 'table' AS kind, table_name AS name, NULL AS parent, engine AS definition, ${dropSql("'TABLE'", 'table_name')} AS drop_sql
     FROM information_schema.tables WHERE table_schema = DATABASE() AND table_type <> 'VIEW'`,
  `SELECT 'view' AS kind, table_name AS name, NULL AS parent, view_definition AS definition, ${dropSql("'VIEW'", 'table_name')} AS drop_sql
     FROM information_schema.views WHERE table_schema = DATABASE()`,
  `SELECT LOWER(routine_type) AS kind, routine_name AS name, NULL AS parent, routine_definition AS definition,
          ${dropSql('routine_type', 'routine_name')} AS drop_sql
     FROM information_schema.routines WHERE routine_schema = DATABASE()`,
  `SELECT 'column' AS kind, column_name AS name, table_name AS parent,
          CONCAT_WS(' ', column_type, IF(is_nullable = 'NO', 'NOT NULL', NULL), CONCAT('DEFAULT ', NULLIF(column_default, 'NULL')),
                    NULLIF(extra, ''), collation_name) AS definition,
          is_nullable = 'NO' AND column_default IS NULL AND extra = '' AS required
     FROM information_schema.columns WHERE table_schema = DATABASE()`,
  `SELECT 'index' AS kind, index_name AS name, table_name AS parent,
          CONCAT_WS(' ', IF(MAX(non_unique), NULL, 'UNIQUE'), MAX(index_type),
                    GROUP_CONCAT(CONCAT_WS(':', column_name, sub_part) ORDER BY seq_in_index)) AS definition
     FROM information_schema.statistics WHERE table_schema = DATABASE() GROUP BY table_name, index_name`,
  `SELECT 'constraint' AS kind, k.constraint_name AS name, k.table_name AS parent,
          CONCAT_WS(' ', GROUP_CONCAT(k.column_name ORDER BY k.ordinal_position), 'REFERENCES', MAX(k.referenced_table_name),
                    GROUP_CONCAT(k.referenced_column_name ORDER BY k.ordinal_position),
                    'ON UPDATE', MAX(r.update_rule), 'ON DELETE', MAX(r.delete_rule)) AS definition
     FROM information_schema.key_column_usage k JOIN information_schema.referential_constraints r
       ON r.constraint_schema = DATABASE() AND r.table_name = k.table_name AND r.constraint_name = k.constraint_name
    WHERE k.table_schema = DATABASE() AND k.referenced_table_name IS NOT NULL GROUP BY k.table_name, k.constraint_name`,
  `SELECT 'trigger' AS kind, trigger_name AS name, event_object_table AS parent,
          CONCAT_WS(' ', action_timing, event_manipulation, action_statement) AS definition
     FROM information_schema.triggers WHERE trigger_schema = DATABASE()`,
];

// MariaDB names a check within its table, and MySQL within the database.
const checks = (isMariadb: boolean): string =>
  `SELECT 'constraint' AS kind, t.constraint_name AS name, t.table_name AS parent, c.check_clause AS definition
     FROM information_schema.table_constraints t JOIN information_schema.check_constraints c
       ON c.constraint_schema = DATABASE() AND c.constraint_name = t.constraint_name ${isMariadb ? 'AND c.table_name = t.table_name' : ''}
    WHERE t.table_schema = DATABASE() AND t.constraint_type = 'CHECK'`;

// MySQL before 8.0.16 parses a check and drops it, and has no table to list them in.
const LISTS_CHECKS = "SHOW TABLES FROM information_schema LIKE 'CHECK_CONSTRAINTS'";

export const mysqlCatalog: Catalog = async ({ engine: { main, tables, version } }) => {
  const objects: SchemaObject[] = [];
  const hasChecks = (await main.query(LISTS_CHECKS)).length > 0;
  for (const sql of hasChecks ? [...QUERIES, checks(version.includes('MariaDB'))] : QUERIES) {
    objects.push(...(await main.query<SchemaObject>(sql)));
  }
  const ours = [tables.historyName.toLowerCase(), 'lockstep_journal'];
  return objects
    .filter(({ name, parent }) => !ours.includes((parent ?? name).toLowerCase()))
    .map((object) => ({ ...object, definition: String(object.definition) }));
};

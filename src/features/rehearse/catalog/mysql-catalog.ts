import type { Connection } from '../../../database/connection';
import { isMariadb } from '../../../dialects/mysql/version';
import type { Catalog, SchemaObject } from './schema';

const dropSql = (word: string, name: string): string =>
  `CONCAT('DROP ', ${word}, ' IF EXISTS \`', REPLACE(${name}, '\`', '\`\`'), '\`')`;

// One query each: the collations in information_schema do not always mix in a UNION.
const QUERIES = [
  `SELECT 'table' AS kind, table_name AS name, NULL AS parent, CONCAT_WS(' ', engine, table_collation) AS definition,
          ${dropSql("'TABLE'", 'table_name')} AS drop_sql
     FROM information_schema.tables WHERE table_schema = DATABASE() AND table_type <> 'VIEW'`,
  `SELECT 'partition' AS kind, partition_name AS name, table_name AS parent,
          CONCAT_WS(' ', partition_method, partition_expression, partition_description) AS definition
     FROM information_schema.partitions WHERE table_schema = DATABASE() AND partition_name IS NOT NULL`,
  `SELECT 'view' AS kind, table_name AS name, NULL AS parent,
          CONCAT_WS(' ', view_definition, 'CHECK OPTION', check_option, 'SQL SECURITY', security_type) AS definition,
          ${dropSql("'VIEW'", 'table_name')} AS drop_sql
     FROM information_schema.views WHERE table_schema = DATABASE()`,
  // Not its times, which are often counted from when it was made.
  `SELECT 'event' AS kind, event_name AS name, NULL AS parent,
          CONCAT_WS(' ', interval_value, interval_field, IF(ends IS NULL, NULL, 'ENDS'), on_completion, status,
                    event_definition) AS definition, ${dropSql("'EVENT'", 'event_name')} AS drop_sql
     FROM information_schema.events WHERE event_schema = DATABASE()`,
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

type Described = Record<string, string | undefined>;

/** Every column, since which ones there are depends on the server and its version. */
async function describe(connection: Connection, source: string): Promise<Described[]> {
  const cellsOf = (row: object): [string, string][] =>
    Object.entries(row).flatMap(([name, value]) => (value === null ? [] : [[name.toLowerCase(), String(value)]]));
  return (await connection.query(`SELECT * FROM ${source}`)).map((row) => Object.fromEntries(cellsOf(row)));
}

const words = (...parts: (string | false | undefined)[]): string => parts.filter(Boolean).join(' ');

async function columns(connection: Connection): Promise<SchemaObject[]> {
  const rows = await describe(connection, 'information_schema.columns WHERE table_schema = DATABASE()');
  return rows.map(
    ({
      column_type: type = '',
      column_default: defaultExpression,
      generation_expression: formula,
      extra = '',
      ...row
    }) => {
      const isNullable = row.is_nullable === 'YES';
      const hasDefaultExpression = defaultExpression !== undefined && defaultExpression !== 'NULL';
      return {
        kind: 'column',
        name: row.column_name!,
        parent: row.table_name!,
        definition: words(
          type,
          !isNullable && 'NOT NULL',
          hasDefaultExpression && `DEFAULT ${defaultExpression}`,
          formula && `AS ${formula}`,
          extra,
          row.collation_name,
        ),
        column: {
          type,
          isNullable,
          hasDefault: hasDefaultExpression || /auto_increment/i.test(extra),
          isGenerated: !!formula,
          defaultExpression: hasDefaultExpression ? defaultExpression : null,
          collation: row.collation_name,
        },
        traits: /\binvisible\b/i.test(extra) ? null : { visibility: '' },
        values: /^(?:enum|set)\(/.test(type)
          ? [...type.matchAll(/'((?:[^']|'')*)'/g)].map(([, value]) => value!)
          : null,
      };
    },
  );
}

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

async function indexes(connection: Connection): Promise<SchemaObject[]> {
  const found = new Map<string, SchemaObject>();
  for (const row of await describe(
    connection,
    'information_schema.statistics WHERE table_schema = DATABASE() ORDER BY seq_in_index',
  )) {
    const key = `${row.table_name} ${row.index_name}`;
    const isHidden = row.is_visible === 'NO' || row.ignored === 'YES';
    const definition = words(row.non_unique === '0' && 'UNIQUE', isHidden && 'INVISIBLE', row.index_type);
    if (!found.has(key)) found.set(key, { kind: 'index', name: row.index_name!, parent: row.table_name!, definition });
    found.get(key)!.definition +=
      ` ${words(row.column_name ?? row.expression, row.sub_part && `(${row.sub_part})`, row.collation === 'D' && 'DESC')}`;
  }
  return [...found.values()];
}

async function checks(connection: Connection, version: string): Promise<SchemaObject[]> {
  // MySQL before 8.0.16 parses a check and drops it, and has no table to list them in.
  if ((await connection.query("SHOW TABLES FROM information_schema LIKE 'CHECK_CONSTRAINTS'")).length === 0) return [];
  // MariaDB names a check within its table, and MySQL within the database.
  const rows = await describe(
    connection,
    `information_schema.table_constraints t JOIN information_schema.check_constraints c
       ON c.constraint_schema = DATABASE() AND c.constraint_name = t.constraint_name ${isMariadb(version) ? 'AND c.table_name = t.table_name' : ''}
    WHERE t.table_schema = DATABASE() AND t.constraint_type = 'CHECK'`,
  );
  return rows.map((row) => ({
    kind: 'constraint',
    name: row.constraint_name!,
    parent: row.table_name!,
    definition: words('CHECK', row.check_clause, row.enforced === 'NO' && 'NOT ENFORCED'),
    traits: row.enforced === 'NO' ? null : { enforcement: '' },
  }));
}

export const mysqlCatalog: Catalog = async ({ engine: { main, tables, version } }) => {
  const lists = await Promise.all([
    ...QUERIES.map((sql) => main.query<SchemaObject>(sql)),
    columns(main),
    routines(main),
    indexes(main),
    checks(main, version),
  ]);
  const ours = [tables.historyName.toLowerCase(), 'lockstep_journal'];
  return lists
    .flat()
    .filter(({ name, parent }) => !ours.includes((parent ?? name).toLowerCase()))
    .map((object) => ({ ...object, bare: object.name, definition: String(object.definition) }));
};

import { groupBy } from '../base/group-by';
import type { Connection } from '../database/connection';
import { describe, type Described, words } from './mysql-rows';
import { quoteName } from './quoting';
import type { IndexFacts, SchemaObject } from './schema';

/** Groups the rows by index or foreign key, since the catalog has a row for each of its columns. */
function byKey(rows: Described[], nameColumn: string): [Described, ...Described[]][] {
  return [...groupBy(rows, (row) => `${row.table_name}\0${row[nameColumn]}`).values()];
}

export async function indexes(connection: Connection): Promise<SchemaObject[]> {
  const source = 'information_schema.statistics WHERE table_schema = DATABASE() ORDER BY seq_in_index';
  return byKey(await describe(connection, source), 'index_name').map((rows) => {
    const [first] = rows;
    const isHidden = first.is_visible === 'NO' || first.ignored === 'YES';
    const parts = rows.map((row) =>
      words(row.column_name ?? row.expression, row.sub_part && `(${row.sub_part})`, row.collation === 'D' && 'DESC'),
    );
    return {
      kind: 'index',
      name: first.index_name!,
      parent: first.table_name!,
      definition: words(first.non_unique === '0' && 'UNIQUE', isHidden && 'INVISIBLE', first.index_type, ...parts),
      index: indexFactsOf(rows),
    };
  });
}

function indexFactsOf(rows: [Described, ...Described[]]): IndexFacts {
  const [{ index_name: name, non_unique: isPlain, index_type: type = '' }] = rows;
  const method = /^(?:FULLTEXT|SPATIAL)$/.test(type) ? type : null;
  const fields = rows.map((row) => ({
    name: row.column_name!,
    order: row.collation === 'D' ? ('DESC' as const) : null,
    // The catalog shows a prefix length for a spatial index, but a statement that creates one may not give it.
    length: row.sub_part && !method ? Number(row.sub_part) : null,
  }));
  const parts = fields.map(({ name, order, length }, at) => {
    const expression = rows[at]!.expression?.replace(/\\(.)/gs, '$1');
    return words(expression ? `(${expression})` : quoteName(name, 'mysql') + (length ? `(${length})` : ''), order);
  });
  const inExpressions = rows.flatMap(({ expression = '' }) => [...expression.matchAll(/`([^`]+)`/g)]);
  return {
    role: name === 'PRIMARY' ? 'primary' : isPlain === '0' ? 'unique' : 'plain',
    body: words(method, `(${parts.join(', ')})`),
    columns: [...rows.flatMap((row) => row.column_name ?? []), ...inExpressions.map(([, column]) => column!)],
    fields: rows.some(({ expression }) => expression) ? null : fields,
    method,
  };
}

export async function foreignKeys(connection: Connection): Promise<SchemaObject[]> {
  // These are two queries, because for a join the server would open every table of every database.
  const [parts, rules] = await Promise.all([
    describe(
      connection,
      `information_schema.key_column_usage WHERE table_schema = DATABASE() AND referenced_table_name IS NOT NULL
       ORDER BY ordinal_position`,
    ),
    describe(connection, 'information_schema.referential_constraints WHERE constraint_schema = DATABASE()'),
  ]);
  return byKey(parts, 'constraint_name').map((rows) => {
    const [{ constraint_name: name = '', table_name: parent = '', referenced_table_name: table = '' }] = rows;
    const rule = rules.find((each) => each.table_name === parent && each.constraint_name === name);
    // NO ACTION and RESTRICT mean the same to MySQL, and which one it shows depends on how the key was added.
    const [onUpdate = '', onDelete = ''] = [rule?.update_rule, rule?.delete_rule].map((action) =>
      action?.replace('NO ACTION', 'RESTRICT'),
    );
    const columns = rows.map((row) => row.column_name!);
    const references = rows.map((row) => row.referenced_column_name!);
    return {
      kind: 'constraint',
      name,
      parent,
      definition: `${columns.join()} REFERENCES ${table} ${references.join()} ON UPDATE ${onUpdate} ON DELETE ${onDelete}`,
      foreignKey: { columns, table, references, onDelete, onUpdate },
    };
  });
}

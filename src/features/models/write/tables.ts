import { partsOf, type SchemaObject } from '../../../schema/schema';
import { isNamedAfter } from '../compare/names';
import type { Change } from './change';
import { call, query, type Statement } from './code';
import { attributeOf, canInlineComment } from './column-code';
import { commentOn, sequenceIn } from './columns';
import { actionsOf, addIndex, addOther } from './keys';

export interface Ordered {
  /** The tables, each after those that its foreign keys refer to. */
  tables: SchemaObject[];
  /** The foreign keys that close a cycle, and so have to be added or dropped by statements of their own. */
  circular: SchemaObject[];
}

export function inOrderOfKeys(tables: SchemaObject[], schema: Change['to']): Ordered {
  const ordered: Ordered = { tables: [], circular: [] };
  const visit = (table: SchemaObject, path: SchemaObject[]): void => {
    if (ordered.tables.includes(table)) return;
    for (const key of partsOf(schema, table.name).filter(({ foreignKey }) => foreignKey)) {
      const target = tables.find(({ name }) => name === key.foreignKey!.table);
      if (!target || target === table) continue;
      if (path.includes(target)) ordered.circular.push(key);
      else visit(target, [...path, table]);
    }
    ordered.tables.push(table);
  };
  for (const table of tables.toSorted((a, b) => (a.name < b.name ? -1 : 1))) visit(table, []);
  return ordered;
}

/**
 * The statements that create a table. A key is written inside its column's definition only if the name that the server
 * then gives it is the wanted one.
 * @param later are the foreign keys that are added after all the tables exist. This adds to the set any key that cannot
 * be written inside a definition.
 */
export function createTable(table: SchemaObject, later: Set<SchemaObject>, change: Change): Statement[] {
  const parts = partsOf(change.to, table.name);
  const columns = parts.filter(({ column }) => column).sort((a, b) => a.column!.position - b.column!.position);
  const primary = parts.find(({ index }) => index?.role === 'primary');
  const inPrimary = columns.map(({ bare }) => bare!).filter((name) => primary?.index!.columns.includes(name));
  const hasUsualPrimary =
    primary?.index!.fields?.map(({ name }) => name).join() === inPrimary.join() &&
    (!change.isPostgres || primary.bare === `${table.bare}_pkey`);
  const inlined = new Set<SchemaObject | undefined>(hasUsualPrimary ? [primary] : []);
  let keys = 0;

  const attributes = columns.map((column): [string, object] => {
    const name = column.bare!;
    const unique = parts.find(
      ({ kind, index, bare }) =>
        index?.role === 'unique' &&
        index.body === (change.isPostgres ? `btree (${column.name})` : `(${change.name(name)})`) &&
        (change.isPostgres ? kind === 'constraint' && bare === `${table.bare}_${name}_key` : bare === name),
    );
    const key = parts.find(
      (part) =>
        part.foreignKey?.columns.join() === name &&
        part.bare === (change.isPostgres ? `${table.bare}_${name}_fkey` : `${table.bare}_ibfk_${keys + 1}`) &&
        !later.has(part) &&
        canInline(part, table, change),
    );
    keys += Number(Boolean(key));
    inlined.add(unique).add(key);
    const reference = key && {
      references: { model: change.tableCode(key.foreignKey!.table), key: key.foreignKey!.references[0] },
      ...actionsOf(key, change),
    };
    const isPrimary = hasUsualPrimary && inPrimary.includes(name);
    return [
      name,
      { ...attributeOf(column, change), primaryKey: isPrimary || undefined, unique: unique && true, ...reference },
    ];
  });

  const rest = parts.filter((part) => !part.column && !inlined.has(part));
  for (const key of rest.filter(({ foreignKey }) => foreignKey)) later.add(key);
  const options = { ...table.tableOptions, ...(table.comment && { comment: table.comment }) };
  return [
    call(
      'createTable',
      change.tableCode(table.name),
      Object.fromEntries(attributes),
      ...(Object.keys(options).length ? [options] : []),
    ),
    ...columns.flatMap((column) => (change.isPostgres ? finishColumn(column, table, change) : [])),
    ...rest
      .filter((part) => part.index && (change.isPostgres || !parts.some((key) => isNamedAfter(part, key))))
      .flatMap((index) => addIndex(index, false, change)),
    ...rest.filter((part) => isCheckOrTrigger(part, change)).map((part) => addOther(part, change)),
  ];
}

/**
 * Whether a foreign key can be written inside its column's definition. It cannot if the new table has a schema and the
 * referenced one has none, since Sequelize would look for that one in the new table's schema. A key to the table itself
 * has to refer to the primary key, since a unique index may be added only after the table is created.
 */
function canInline(key: SchemaObject, table: SchemaObject, change: Change): boolean {
  const { table: name, references, deferral } = key.foreignKey!;
  const isToPrimary = partsOf(change.to, name).some(
    ({ index }) => index?.role === 'primary' && index.columns.join() === references.join(),
  );
  const isFound = !table.schema || Boolean(change.table(name).schema);
  return !deferral && isFound && !key.definition.endsWith('NOT VALID') && (name !== table.name || isToPrimary);
}

/** MariaDB's `json_valid` check does not count, since it is created and dropped with its JSON column. */
export function isCheckOrTrigger({ kind, index, foreignKey, definition }: SchemaObject, change: Change): boolean {
  if (kind === 'trigger') return change.isPostgres;
  return kind === 'constraint' && !index && !foreignKey && !/^CHECK json_valid\(`[^`]*`\)$/.test(definition);
}

/**
 * Sets what `createTable` cannot on PostgreSQL: a comment that cannot be inlined, and the name of a sequence. A renamed
 * table keeps the sequence with its old name, so a `down` that creates the table again has to restore that name.
 */
function finishColumn(column: SchemaObject, table: SchemaObject, change: Change): Statement[] {
  const sequence = column.column!.counter === 'serial' ? sequenceIn(column.column!.defaultExpression) : undefined;
  const bare = sequence?.match(/"(?:[^"]|"")*"$|[^.]*$/)![0].replace(/^"|"$/g, '');
  const usual = `${table.bare}_${column.bare}_seq`;
  const isRenamed = bare !== undefined && bare !== usual && Buffer.byteLength(usual) <= 63;
  return [
    ...(isRenamed ? [query(`ALTER SEQUENCE ${change.qualified(usual, table)} RENAME TO ${change.name(bare)}`)] : []),
    ...(canInlineComment(column) ? [] : [commentOn(column, change)]),
  ];
}

export function commentOnTable(table: SchemaObject, change: Change): Statement {
  if (!change.isPostgres) return query(`${change.alter(table.name)} COMMENT = ${change.text(table.comment ?? '')}`);
  return query(
    `COMMENT ON TABLE ${change.tableSql(table.name)} IS ${table.comment ? change.text(table.comment) : 'NULL'}`,
  );
}

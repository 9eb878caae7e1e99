import type { Dialect } from '../../../base/dialect';
import { gistOf } from '../../../schema/differences';
import { isRelation, labelOf, partsOf, relationIn, type Schema, type SchemaObject } from '../../../schema/schema';

/** A table's name as a person would write it, with its schema only where that is needed. */
export function shownName({ schema, bare }: SchemaObject): string {
  return schema ? `${schema}.${bare}` : bare!;
}

export function tableOf(schema: Schema, part: SchemaObject): SchemaObject {
  return relationIn(schema, part.parent!)!;
}

/** Normalises a column's name for comparison, since column names are case-insensitive on MySQL. */
export function foldName(name: string, dialect: Dialect): string {
  return dialect === 'mysql' ? name.toLowerCase() : name;
}

export function columnIn(schema: Schema, table: string, name: string, dialect: Dialect): SchemaObject | undefined {
  return partsOf(schema, table).find(
    ({ column, bare }) => column && foldName(bare!, dialect) === foldName(name, dialect),
  );
}

/** The columns that an index or a foreign key needs in its own table. */
export function columnsOf({ index, foreignKey }: SchemaObject): string[] {
  return index?.columns ?? foreignKey?.columns ?? [];
}

/**
 * The key by which objects of two schemas are matched. It leaves out the name of an index or a key, since that makes no
 * difference to a query.
 */
export function identityOf(object: SchemaObject, dialect: Dialect): string {
  const { name, parent, index, foreignKey, column } = object;
  const list = (names: string[]): string => foldName(JSON.stringify(names), dialect);
  if (isRelation(object)) return `table ${name}`;
  if (column) return `column ${parent} ${foldName(name, dialect)}`;
  if (foreignKey) return `key ${parent} ${list(foreignKey.columns)} ${foreignKey.table} ${list(foreignKey.references)}`;
  if (!index) return labelOf(object);
  if (index.role === 'plain') return `index ${parent} ${foldName(gistOf('index', index.body), dialect)}`;
  // The order of its columns makes no difference to what is unique.
  const isSimple = index.fields && !index.where;
  return `unique ${parent} ${isSimple ? list(index.columns.map((each) => foldName(each, dialect)).sort()) : foldName(gistOf('index', index.body), dialect)}`;
}

/** Whether it is a plain index on just the columns of that foreign key. */
export function isIndexOf({ index, parent }: SchemaObject, key: SchemaObject): boolean {
  return index?.role === 'plain' && parent === key.parent && index.columns.join() === key.foreignKey?.columns.join();
}

/** MySQL makes an index for a foreign key that has none, and names it after the key or its first column. */
export function isNamedAfter(index: SchemaObject, key: SchemaObject): boolean {
  return isIndexOf(index, key) && [key.name, key.foreignKey!.columns[0]].includes(index.name);
}

/**
 * Whether the index exists on MySQL only because a foreign key needs one. Such an index is recognised by its name. A
 * rename of the column leaves it with the old name, so it also counts if no other index begins with that column.
 */
export function isImplied(index: SchemaObject, schema: Schema, dialect: Dialect): boolean {
  if (dialect !== 'mysql' || !index.index) return false;
  const parts = partsOf(schema, index.parent!);
  const isAlone = parts.filter((other) => other.index?.columns[0] === index.index!.columns[0]).length === 1;
  return parts.some((key) => (isAlone ? isIndexOf : isNamedAfter)(index, key));
}

/** The columns that have the enum type of that name. */
export function usersOf(enumType: string, schema: Schema): SchemaObject[] {
  return [...schema.values()].filter(({ column }) => column?.enumType === enumType);
}

/** What the server shows for a foreign key that names no action. */
export function usualAction(dialect: Dialect): string {
  return dialect === 'mysql' ? 'RESTRICT' : 'NO ACTION';
}

import { escapeRegExp } from '../base/regexp';

/** One thing in the schema, as the server's catalogs describe it. */
export interface SchemaObject {
  kind: string;
  name: string;
  /** The table or view that it is part of. */
  parent: string | null;
  definition: string;
  /** The name without quotes or a schema, as Sequelize's query interface takes it. */
  bare?: string;
  /** PostgreSQL's oid, for a table, a view or a type. */
  id?: number | null;
  /** The schema of a table or a type. It is set only if the search path does not find the object. */
  schema?: string | null;
  comment?: string | null;
  column?: ColumnFacts | null;
  /** For an index, and for a constraint that has one. */
  index?: IndexFacts | null;
  foreignKey?: ForeignKeyFacts | null;
  /** A MySQL table's engine, charset and collation where they are not the defaults, as `createTable` takes them. */
  tableOptions?: Record<string, string>;
  /** The values of an enum type, or of a column of such a type. */
  values?: string[] | null;
  /**
   * Named properties that running code may depend on, such as a grant or a row security policy. `rehearse` reports a
   * migration that loses or changes one, but `down` is not required to restore them.
   */
  traits?: Record<string, string> | null;
  /** The statement that drops the object, if it can be dropped by itself. */
  drop_sql?: string | null;
}

export interface ColumnFacts {
  /** The column's type. On PostgreSQL it has no length: `character varying` for a VARCHAR(80). */
  type: string;
  /** The type with its length, as in `varchar(80)`, but without a display width such as that of `int(11)`. */
  declaredType: string;
  /** On PostgreSQL, the snapshot's name for the column's enum type. An array of an enum has it too. */
  enumType?: string | null;
  position: number;
  isNullable: boolean;
  /** Whether the server fills the column, from a default or from a counter. */
  hasDefault: boolean;
  isGenerated: boolean;
  /** Its default, as the server shows it. */
  defaultExpression?: string | null;
  /** The default as SQL that a statement can use. A column with a counter has none. */
  defaultSql?: string | null;
  counter?: 'serial' | 'identity' | 'auto_increment' | null;
  /** The collation of a text column. */
  collation?: string | null;
  /** The collation, if it differs from the one that the column would inherit from its table or its type. */
  ownCollation?: string | null;
  /** Further clauses, such as ON UPDATE, that MySQL drops unless a MODIFY of the column repeats them. */
  clauses?: string;
  /** The condition of a check that MariaDB keeps as part of the column. */
  check?: string;
  /**
   * For an enum column on PostgreSQL: whether a view, a check or the like uses the column or its type. If so, the type
   * cannot be replaced.
   */
  isReliedOn?: boolean | null;
}

export interface IndexField {
  name: string;
  order?: 'DESC' | null;
  length?: number | null;
}

export interface IndexFacts {
  role: 'primary' | 'unique' | 'plain';
  /** The part of the definition that says what is indexed and how. It names neither the index nor its table. */
  body: string;
  /** Every column that the index uses, including those in an expression or a WHERE condition. */
  columns: string[];
  /** Set only if the index is a plain list of columns, with no expression, operator class or the like. */
  fields?: IndexField[] | null;
  /** The index method, such as `gin` or FULLTEXT. It is not set for a B-tree. */
  method?: string | null;
  where?: string | null;
}

export interface ForeignKeyFacts {
  columns: string[];
  /** The other table's name in the snapshot. */
  table: string;
  references: string[];
  onDelete: string;
  onUpdate: string;
  /** The DEFERRABLE clause, if the key has one. */
  deferral?: string | null;
}

/** A snapshot of a database's objects, keyed by `labelOf`. Lockstep's metadata tables are left out. */
export type Schema = Map<string, SchemaObject>;

/** The snapshots taken around the `up` of one migration. */
export interface Schemas {
  /** The schema that production has. It lacks what the branch's earlier migrations have added. */
  released: Schema;
  before: Schema;
  after: Schema;
}

export function schemaOf(objects: SchemaObject[]): Schema {
  return new Map(objects.map((object) => [labelOf(object), object]));
}

export function labelOf({ kind, name, parent }: SchemaObject): string {
  if (kind === 'column') return `column ${parent}.${name}`;
  return parent ? `${kind} ${name} on ${parent}` : `${kind} ${name}`;
}

/** The object's bare name in lower case, so that it can be compared with the tokens of a statement. */
export function bareOf({ bare }: SchemaObject): string {
  return bare!.toLowerCase();
}

export function tablesIn(schema: Schema): SchemaObject[] {
  return [...schema.values()].filter(({ kind }) => kind === 'table');
}

/** Whether it is a table or a view, of any kind. */
export function isRelation({ kind }: SchemaObject): boolean {
  return /(?:table|view)$/.test(kind);
}

/** A table's columns, indexes, constraints and triggers, or only those of one kind. */
export function partsOf(schema: Schema, table: string, kind?: string): SchemaObject[] {
  return [...schema.values()].filter((part) => part.parent === table && (kind === undefined || part.kind === kind));
}

/** The foreign keys that consist of this one column. */
export function foreignKeysOf(table: SchemaObject, column: SchemaObject, schema: Schema): SchemaObject[] {
  const starts = [`FOREIGN KEY (${column.name}) REFERENCES `, `${column.name} REFERENCES `];
  return partsOf(schema, table.name, 'constraint').filter(({ definition }) =>
    starts.some((start) => definition.startsWith(start)),
  );
}

/** A table, or a view of either kind. */
export function relationIn(schema: Schema, name: string): SchemaObject | undefined {
  return schema.get(`table ${name}`) ?? schema.get(`view ${name}`) ?? schema.get(`materialized view ${name}`);
}

/** Whether an insert that leaves the column out fails. It does not for a MySQL ENUM, which gets its first value. */
export function isRequired({ column }: SchemaObject): boolean {
  return !column!.isNullable && !column!.hasDefault && !column!.isGenerated && !column!.type.startsWith('enum(');
}

export function isUnique({ definition }: SchemaObject): boolean {
  return /^(?:CREATE )?UNIQUE/.test(definition);
}

export function fires(trigger: SchemaObject): boolean {
  return !trigger.definition.endsWith(' DISABLED');
}

/** Tells the engine from a table or a view, which has an id only on PostgreSQL. */
export function isOfMysql({ id }: SchemaObject): boolean {
  return !id;
}

/** Whether a view reads a table or a column that is gone. MySQL allows that, and then lists no columns for the view. */
export function isBroken(schema: Schema, relation: SchemaObject): boolean {
  return relation.kind === 'view' && isOfMysql(relation) && partsOf(schema, relation.name, 'column').length === 0;
}

/** The enum values that a column took and no longer takes. */
export function lostValues(was: SchemaObject, is: SchemaObject): string[] {
  return (is.values && was.values?.filter((value) => !is.values!.includes(value))) ?? [];
}

/** Whether a definition has the column's name as a word of its own. A check on `usage` does not mention `age`. */
export function mentions(definition: string, column: SchemaObject): boolean {
  return new RegExp(`(?<![\\w$])${escapeRegExp(column.bare!)}(?![\\w$])`).test(definition);
}

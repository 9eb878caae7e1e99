/** One thing in the schema, as the server's catalogs describe it. */
export interface SchemaObject {
  kind: string;
  name: string;
  /** The table or view that it is part of. */
  parent: string | null;
  definition: string;
  /** With no quotes and no schema, as a query interface takes it. */
  bare?: string;
  /** PostgreSQL's oid, for a table, a view or a type. */
  id?: number | null;
  /** The schema of a table or a type, where the search path does not lead to it. */
  schema?: string | null;
  comment?: string | null;
  column?: ColumnFacts | null;
  /** For an index, and for a constraint that has one. */
  index?: IndexFacts | null;
  foreignKey?: ForeignKeyFacts | null;
  /** Those of a MySQL table that are not the database's defaults, as `createTable` takes them. */
  tableOptions?: Record<string, string>;
  /** Those of an enum type, or of a column that has one. */
  values?: string[] | null;
  /** What running code may count on, by name. To lose or change one is a finding, but an undo is not held to them. */
  traits?: Record<string, string> | null;
  /** For what can be dropped by itself. */
  drop_sql?: string | null;
}

export interface ColumnFacts {
  /** On PostgreSQL it has no length. */
  type: string;
  /** With its length, and without a display width. */
  declaredType: string;
  /** The name in the snapshot of PostgreSQL's enum type, also for an array of it. */
  enumType?: string | null;
  position: number;
  isNullable: boolean;
  /** It fills itself, by a default or a counter. */
  hasDefault: boolean;
  isGenerated: boolean;
  /** Its default, as the server shows it. */
  defaultExpression?: string | null;
  /** The same as a statement takes it. A counter has none. */
  defaultSql?: string | null;
  counter?: 'serial' | 'identity' | 'auto_increment' | null;
  /** For text. */
  collation?: string | null;
  /** Its collation, where that is not the one that it would get anyway. */
  ownCollation?: string | null;
  /** What else MySQL wants to hear again when the column is changed, such as ON UPDATE. */
  clauses?: string;
  /** The condition of a check that MariaDB keeps as part of the column. */
  check?: string;
  /** On PostgreSQL, for an enum: a view, a check or the like uses it or its type, which can then not be replaced. */
  isReliedOn?: boolean | null;
}

export interface IndexField {
  name: string;
  order?: 'DESC' | null;
  length?: number | null;
}

export interface IndexFacts {
  role: 'primary' | 'unique' | 'plain';
  /** All that it indexes and how, with neither its own name nor its table's. */
  body: string;
  /** Every column that it needs, also in an expression or a condition. */
  columns: string[];
  /** Where it indexes nothing but columns, in the ordinary way. */
  fields?: IndexField[] | null;
  /** Where it is no B-tree. */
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
  /** The clause, where it is deferrable. */
  deferral?: string | null;
}

/** By kind and name. History and journal are left out. */
export type Schema = Map<string, SchemaObject>;

/** Around one `up`. */
export interface Schemas {
  /** Production's, which lacks what earlier files of the branch have added. */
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

/** In lower case, as the tokens of a statement are. */
export function bareOf({ bare }: SchemaObject): string {
  return bare!.toLowerCase();
}

export function tablesIn(schema: Schema): SchemaObject[] {
  return [...schema.values()].filter(({ kind }) => kind === 'table');
}

export function partsIn(schema: Schema, table: SchemaObject, kind: string): SchemaObject[] {
  return [...schema.values()].filter((part) => part.parent === table.name && part.kind === kind);
}

/** Those on this column alone. */
export function foreignKeysOf(table: SchemaObject, column: SchemaObject, schema: Schema): SchemaObject[] {
  const starts = [`FOREIGN KEY (${column.name}) REFERENCES `, `${column.name} REFERENCES `];
  return partsIn(schema, table, 'constraint').filter(({ definition }) =>
    starts.some((start) => definition.startsWith(start)),
  );
}

/** A table, or a view of either kind. */
export function relationIn(schema: Schema, name: string): SchemaObject | undefined {
  return schema.get(`table ${name}`) ?? schema.get(`view ${name}`) ?? schema.get(`materialized view ${name}`);
}

/** Whether an insert fails without it. MySQL gives an ENUM its first value. */
export function isRequired({ column }: SchemaObject): boolean {
  return !column!.isNullable && !column!.hasDefault && !column!.isGenerated && !column!.type.startsWith('enum(');
}

export function isUnique({ definition }: SchemaObject): boolean {
  return /^(?:CREATE )?UNIQUE/.test(definition);
}

export function fires(trigger: SchemaObject): boolean {
  return !trigger.definition.endsWith(' DISABLED');
}

/** Only PostgreSQL's tables and views have an id. */
export function isOfMysql({ id }: SchemaObject): boolean {
  return !id;
}

/** MySQL lets a view outlive what it reads, and then lists no columns for it. */
export function isBroken(schema: Schema, relation: SchemaObject): boolean {
  return relation.kind === 'view' && isOfMysql(relation) && partsIn(schema, relation, 'column').length === 0;
}

/** The enum values that a column took and no longer takes. */
export function lostValues(was: SchemaObject, is: SchemaObject): string[] {
  return (is.values && was.values?.filter((value) => !is.values!.includes(value))) ?? [];
}

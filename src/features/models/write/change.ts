import type { Dialect } from '../../../base/dialect';
import { type Pair, pairsOf } from '../../../schema/differences';
import { quoteName, quoteText } from '../../../schema/quoting';
import { labelOf, relationIn, type Schema, type SchemaObject } from '../../../schema/schema';

/** An object of the schema that the migration is to produce, with what its model or the user has said about it. */
export interface Wanted extends SchemaObject {
  /** A column's default, or an index's condition, as the model has it. */
  defaultValue?: unknown;
  where?: object;
  /** The value for existing rows that have none, in a column that becomes required. */
  fill?: Fill;
}

export type Fill = (
  | { kind: 'text'; text: string }
  | { kind: 'sql'; sql: string }
  /** The time of the migration. */
  | { kind: 'now' }
  /** The table has no rows. */
  | { kind: 'nothing' }
) & {
  /**
   * Whether the value stays as the column's default. It does if the model fills the column too, so that the old code
   * can go on inserting during the rollout.
   */
  stays?: boolean;
};

type Test = (object: SchemaObject) => unknown;

/** The server that a migration is written for, and the kind of file. */
export interface Medium {
  dialect: Dialect;
  version: string;
  /** The file can hold no JavaScript. */
  isSql: boolean;
}

/** The change from one schema to another. `down` is planned by the same code as `up`, with the two schemas swapped. */
export class Change {
  /** Warnings that the user should read before running the migration on a large or busy table. */
  readonly cautions = new Set<string>();
  readonly dialect: Dialect;
  readonly version: string;
  readonly isSql: boolean;
  private readonly pairs: Pair[];

  constructor(
    readonly from: Schema,
    readonly to: Schema,
    medium: Medium,
  ) {
    ({ dialect: this.dialect, version: this.version, isSql: this.isSql } = medium);
    this.pairs = pairsOf(to, from);
  }

  /** `added`, `removed` and `kept` leave out the parts of a table that is created or dropped as a whole. */
  added(test: Test): Wanted[] {
    return this.pairs.flatMap(({ expected, actual }) => (!actual && test(expected!) ? expected! : []));
  }

  removed(test: Test): SchemaObject[] {
    return this.pairs.flatMap(({ expected, actual }) => (!expected && test(actual!) ? actual! : []));
  }

  /** The objects that both schemas have, each as a pair of its present state and its wanted state. */
  kept(test: Test): [SchemaObject, Wanted][] {
    return this.pairs.flatMap(({ expected, actual }): [SchemaObject, Wanted][] =>
      expected && actual && test(expected) ? [[actual, expected]] : [],
    );
  }

  get isPostgres(): boolean {
    return this.dialect === 'postgres';
  }

  table(name: string): SchemaObject {
    return (relationIn(this.to, name) ?? relationIn(this.from, name))!;
  }

  /** A table as a query interface takes it. */
  tableCode(name: string): unknown {
    const { bare = '', schema } = this.table(name);
    if (schema) return { tableName: bare, schema };
    // On MySQL, Sequelize names the table of a model with a schema `schema.table`. Some of its methods would cut that
    // string at the dot, so the two parts are passed separately.
    const dot = this.isPostgres ? -1 : bare.indexOf('.');
    return dot < 0 ? bare : { tableName: bare.slice(dot + 1), schema: bare.slice(0, dot) };
  }

  /** The quoted name of a table, a type or an index, qualified with the schema of the object that is given. */
  qualified(bare: string, { schema }: SchemaObject): string {
    return `${schema ? `${this.name(schema)}.` : ''}${this.name(bare)}`;
  }

  tableSql(name: string): string {
    const table = this.table(name);
    return this.qualified(table.bare!, table);
  }

  alter(table: string): string {
    return `ALTER TABLE ${this.tableSql(table)}`;
  }

  name(name: string): string {
    return quoteName(name, this.dialect);
  }

  names(names: string[]): string {
    return names.map((name) => this.name(name)).join(', ');
  }

  text(text: string): string {
    return quoteText(text, this.dialect);
  }
}

/**
 * Puts a copy of the object into the schema and returns that copy, which can be changed without touching the original.
 */
export function put(schema: Map<string, Wanted>, object: Wanted): Wanted {
  const copy = structuredClone(object);
  schema.set(labelOf(copy), copy);
  return copy;
}

/** Joins the two into a name of at most 63 bytes, which both engines accept. Only `start` is shortened. */
export function fittingName(start: string, end: string): string {
  const characters = [...start];
  while (Buffer.byteLength(characters.join('') + end) > 63) characters.pop();
  return characters.join('') + end;
}

import type { Dialect } from '../../../base/dialect';
import { type Pair, pairsOf } from '../../../schema/differences';
import { quoteName, quoteText } from '../../../schema/quoting';
import { labelOf, relationIn, type Schema, type SchemaObject } from '../../../schema/schema';

/** An object of the schema that is wanted, with what its model or the person has said of it. */
export interface Wanted extends SchemaObject {
  /** A column's default, or an index's condition, as the model has it. */
  defaultValue?: unknown;
  where?: object;
  /** What the rows get that have no value in a column that is now required. */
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
  /** The model fills the column too, so this stays as its default, and code that is still running can insert. */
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

/** Taking one schema to another. The same code writes `up`, and `down` with the two the other way round. */
export class Change {
  /** What a person should know before the migration meets a large or a busy table. */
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

  /** These three leave out the parts of a table that comes or goes as a whole. */
  added(test: Test): Wanted[] {
    return this.pairs.flatMap(({ expected, actual }) => (!actual && test(expected!) ? expected! : []));
  }

  removed(test: Test): SchemaObject[] {
    return this.pairs.flatMap(({ expected, actual }) => (!expected && test(actual!) ? actual! : []));
  }

  /** Each as it is, and as it is to be. */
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
    // Some methods would cut a name at its dot, which on MySQL is how a model's schema is spelt.
    const dot = this.isPostgres ? -1 : bare.indexOf('.');
    return dot < 0 ? bare : { tableName: bare.slice(dot + 1), schema: bare.slice(0, dot) };
  }

  /** A table, a type or an index, in the schema of `owner`. */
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

/** Gives the copy that the schema now holds, which can be changed without touching the original. */
export function put(schema: Map<string, Wanted>, object: Wanted): Wanted {
  const copy = structuredClone(object);
  schema.set(labelOf(copy), copy);
  return copy;
}

/** As many bytes of it as both engines take for a name, with its end kept. */
export function fittingName(start: string, end: string): string {
  const characters = [...start];
  while (Buffer.byteLength(characters.join('') + end) > 63) characters.pop();
  return characters.join('') + end;
}

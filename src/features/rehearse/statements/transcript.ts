import type { QueryInterface } from 'sequelize';
import type { Dialect } from '../../../base/dialect';
import { fieldOf } from '../../../base/errors';
import type { Query } from '../../../database/session-driver';
import { type ColumnChange, type Part, type ReadParts, tablesNamedIn } from './part';
import { bareOf, type SchemaObject } from '../../../schema/schema';

/** One column's definition, as a file gave it to the query interface. */
export interface Call {
  method: 'createTable' | 'addColumn' | 'changeColumn';
  table: string;
  schema?: string;
  column: string;
  definition: Definition;
}

export interface Definition {
  type?: unknown;
  values?: unknown;
  allowNull?: unknown;
  defaultValue?: unknown;
  autoIncrement?: unknown;
  references?: unknown;
  unique?: unknown;
  primaryKey?: unknown;
  onDelete?: unknown;
  onUpdate?: unknown;
  collate?: unknown;
  field?: unknown;
}

type Method = (...args: unknown[]) => unknown;

/** What one direction of a file asked for. The catalogs show only what came of it. */
export class Transcript {
  readonly calls: Call[] = [];
  /** The statements that succeeded, except for plain changes to rows, such as a single INSERT or UPDATE. */
  readonly parts: Part[] = [];

  constructor(
    readonly dialect: Dialect,
    private readonly readParts: ReadParts,
  ) {}

  watch(queryInterface: QueryInterface): void {
    const methods = queryInterface as unknown as Record<Call['method'], Method>;
    for (const method of ['createTable', 'addColumn', 'changeColumn'] as const) {
      const original = methods[method].bind(queryInterface);
      methods[method] = (...args) => {
        this.calls.push(...callsOf(method, args));
        return original(...args);
      };
    }
  }

  noteSent(query: Query): void {
    const { kind, isSelect, isBlock } = query.facts;
    if (kind !== 'rows' || isSelect || isBlock || query.parts) this.parts.push(...this.readParts(query));
  }

  /** The definitions that this method was given for a column, or for all of the table's. */
  definitions(method: Call['method'], table: SchemaObject, column?: SchemaObject): Definition[] {
    return this.calls
      .filter((call) => call.method === method && isFor(call, table, column))
      .map(({ definition }) => definition);
  }

  /** The statements that name a table. */
  on(table: SchemaObject): Part[] {
    return this.parts.filter((part) => tablesNamedIn(part).includes(bareOf(table)));
  }

  changesOf(table: SchemaObject, column: SchemaObject): ColumnChange[] {
    return this.on(table).flatMap(({ columnChanges = [] }) =>
      columnChanges.filter((change) => change.column === bareOf(column)),
    );
  }
}

/**
 * Whether a call is about this table and column. A call that names no schema fits a table of that name in any schema.
 */
export function isFor(call: Call, { bare, name }: SchemaObject, column?: SchemaObject): boolean {
  if (column && call.column.toLowerCase() !== bareOf(column)) return false;
  // On MySQL, Sequelize makes the schema a part of the table's name.
  if (bare !== call.table) return bare!.endsWith(`.${call.table}`);
  return !call.schema || [bare, `${call.schema}.${bare}`].includes(name.replaceAll('"', ''));
}

/**
 * Whether the default is a function, NOW or a UUID. Sequelize computes those when a model makes a row, and leaves them
 * out of the column's SQL.
 */
export function isModelDefault({ defaultValue }: Definition): boolean {
  return typeof defaultValue === 'function' || /^(?:NOW|UUIDV[14])$/.test(keyOf(defaultValue));
}

/** The name of one of Sequelize's data types, such as "BIGINT". */
export function keyOf(type: unknown): string {
  return String(fieldOf(Object(type), 'key'));
}

// This must not throw for bad arguments, so that the file gets Sequelize's own error for them.
function callsOf(method: Call['method'], [table, second, third]: unknown[]): Call[] {
  const columns = method === 'createTable' ? Object.entries(Object(second) as object) : [[second, third]];
  const schema = fieldOf(table, 'schema') ?? (method === 'createTable' ? fieldOf(third, 'schema') : undefined);
  return columns.map(([column, given]) => {
    const isWhole = typeof given === 'object' && given !== null && !('key' in given);
    const definition: Definition = isWhole ? { ...(given as object) } : { type: given };
    return {
      method,
      table: String(fieldOf(table, 'tableName') ?? table),
      schema: typeof schema === 'string' ? schema : undefined,
      column: String((method !== 'addColumn' && definition.field) || column),
      definition,
    };
  });
}

import type { Dialect } from '../../../base/dialect';
import { unquoteText } from '../../../schema/quoting';
import type { SchemaObject } from '../../../schema/schema';

export type Family =
  | 'text'
  | 'integer'
  | 'decimal'
  | 'float'
  | 'boolean'
  | 'timestamp'
  | 'date'
  | 'time'
  | 'json'
  | 'uuid'
  | 'binary'
  | 'enum'
  | 'array'
  | 'other';

/**
 * How well a column's type holds the values of the model's type: it refuses them, has less room for them, takes them
 * but may behave differently, or holds them all.
 */
export type Fit = 'refuses' | 'shorter' | 'differs' | 'holds';

const FAMILIES: [Family, RegExp][] = [
  ['array', /\[\]$/],
  ['enum', /^enum$/],
  ['boolean', /^(?:boolean|tinyint\(1\))$/],
  ['integer', /^(?:integer|(?:tiny|small|medium|big)?int)\b/],
  ['decimal', /^(?:numeric|decimal)\b/],
  ['float', /^(?:real|float|double)\b/],
  ['text', /^(?:character|(?:var)?char|(?:ci|tiny|medium|long)?text)\b/],
  ['timestamp', /^(?:timestamp|datetime)\b/],
  ['date', /^date$/],
  ['time', /^time\b/],
  ['json', /^jsonb?$/],
  ['uuid', /^uuid$/],
  ['binary', /^(?:bytea|(?:var)?binary|(?:tiny|medium|long)?blob)\b/],
];
export const NUMBERS: Family[] = ['integer', 'decimal', 'float'];
const INTEGER_BITS: Record<string, number> = { tinyint: 8, smallint: 16, mediumint: 24, bigint: 64 };
const MYSQL_BYTES: Record<string, number> = { tiny: 255, '': 65_535, medium: 2 ** 24 - 1, long: Infinity };

/**
 * The column's type for comparison. Every enum is just `enum`: its type's name does not matter to a query, and its
 * values are compared separately.
 */
export function typeOf({ column, values }: SchemaObject): string {
  const { declaredType } = column!;
  if (!values || declaredType.startsWith('set(')) return declaredType;
  return declaredType.endsWith('[]') ? 'enum[]' : 'enum';
}

export function familyOf(type: string): Family {
  return FAMILIES.find(([, pattern]) => pattern.test(type))?.[0] ?? 'other';
}

/**
 * A type's capacity, as numbers to compare with those of another type in its family. For a decimal, for example, they
 * are the digits before the point and the digits after it.
 */
function roomOf(type: string, dialect: Dialect): number[] {
  const [first, second] =
    /\((\d+)(?:,(\d+))?\)/
      .exec(type)
      ?.slice(1)
      .map((digits) => (digits ? Number(digits) : undefined)) ?? [];
  const family = familyOf(type);
  if (family === 'integer') {
    const bits = INTEGER_BITS[/^\w+/.exec(type)![0]] ?? 32;
    return type.includes('unsigned') ? [bits, 0] : [bits - 1, bits - 1];
  }
  if (family === 'decimal') return first ? [first - (second ?? 0), second ?? 0] : [Infinity, Infinity];
  if (family === 'float') return [type.startsWith('double') ? 2 : 1];
  if (family === 'timestamp' || family === 'time') return [first ?? (dialect === 'mysql' ? 0 : 6)];
  // JSONB has operators that JSON lacks, so it counts as the larger, and the length of the name ranks them that way.
  if (family === 'json') return [type.length];
  const size = /^(tiny|medium|long|)(?:text|blob)$/.exec(type)?.[1];
  return [first ?? (dialect === 'mysql' && size !== undefined ? MYSQL_BYTES[size]! : Infinity)];
}

/** Says how well the database's type holds the values of the model's. The two must be different types. */
export function fitOf(model: string, database: string, dialect: Dialect): Fit {
  const [wanted, found] = [familyOf(model), familyOf(database)];
  if (wanted === 'other' || found === 'other') return 'differs';
  if (wanted === 'array' && found === 'array') {
    const fit = fitOf(model.slice(0, -2), database.slice(0, -2), dialect);
    // Sequelize casts an array to the model's type, and PostgreSQL compares no two arrays of different types.
    return fit === 'holds' && model.replace(/\(.*\)/, '') !== database.replace(/\(.*\)/, '') ? 'differs' : fit;
  }
  if (wanted === found) {
    const room = roomOf(database, dialect);
    // For integers only the positive range is compared, so that an unsigned id column is not reported as too small for
    // a signed model.
    const needed = roomOf(model, dialect).slice(0, wanted === 'integer' ? 1 : 2);
    return needed.every((size, at) => size <= room[at]!) ? 'holds' : wanted === 'json' ? 'differs' : 'shorter';
  }
  if (found === 'text') return wanted === 'enum' || wanted === 'uuid' ? 'holds' : 'differs';
  if (wanted === 'date' && found === 'timestamp') return 'holds';
  if (wanted === 'timestamp' && found === 'date') return 'shorter';
  const numbers: Family[] = dialect === 'mysql' ? [...NUMBERS, 'boolean'] : NUMBERS;
  if (numbers.includes(wanted) && numbers.includes(found)) {
    if (found === 'decimal' || found === 'float') {
      return wanted === 'integer' || wanted === 'boolean' ? 'holds' : 'differs';
    }
    // The column is an integer here. MySQL rounds a fraction that is stored in it, and PostgreSQL refuses one.
    return wanted === 'boolean' ? 'holds' : dialect === 'mysql' ? 'shorter' : 'refuses';
  }
  // These columns accept the model's values as text of some kind, but return them in another form.
  const takesAnyway = found === 'binary' || (found === 'json' && (numbers.includes(wanted) || wanted === 'boolean'));
  return takesAnyway || (wanted === 'timestamp' && found === 'time') ? 'differs' : 'refuses';
}

/** Whether converting from one type to the other would round or truncate values without raising an error. */
export function rounds(from: string, to: string, dialect: Dialect): boolean {
  if (from.endsWith('[]') && to.endsWith('[]')) return rounds(from.slice(0, -2), to.slice(0, -2), dialect);
  const [was, is] = [familyOf(from), familyOf(to)];
  const [had, has] = [roomOf(from, dialect), roomOf(to, dialect)];
  if (was === is) return ['decimal', 'float', 'timestamp', 'time'].includes(was) && has.at(-1)! < had.at(-1)!;
  // A double has room for 15 digits, and so for any integer but the largest.
  if (NUMBERS.includes(was) && is === 'float') {
    return has[0] === 1 || (was === 'decimal' ? had[0]! + had[1]! > 15 : had[0]! > 32);
  }
  if (was === 'integer') return is === 'boolean';
  // A text may have more digits than the new type keeps. PostgreSQL's list has no integer, since it refuses a text such
  // as '1.5' instead of rounding it.
  const rounding: Family[] =
    dialect === 'mysql' ? [...NUMBERS, 'boolean', 'date', 'timestamp', 'time'] : ['decimal', 'float', 'date', 'time'];
  if (was === 'text') return rounding.includes(is);
  return NUMBERS.includes(was) ? NUMBERS.includes(is) : was === 'timestamp' && is === 'date';
}

export const ILLEGIBLE = "MySQL's catalog may not show its default or its values as they are";

/**
 * Whether MySQL's catalog may have garbled the column's default or values. It shows a question mark for an emoji, or
 * for a byte that is not text, so a MODIFY written from the catalog would change the column.
 */
export function isIllegible(object: SchemaObject, dialect: Dialect): boolean {
  const { defaultSql } = object.column!;
  const isBinary = familyOf(typeOf(object)) === 'binary' && Boolean(defaultSql);
  return dialect === 'mysql' && (isBinary || `${defaultSql}${object.values?.join()}`.includes('?'));
}

/** A default without the cast that PostgreSQL shows with a constant, so that it also suits another type. */
export function defaultSqlOf({ column }: SchemaObject): string | undefined {
  return column!.defaultSql?.replace(/^('(?:[^']|'')*')::(?:"(?:[^"]|"")*"|[\w .()[\]])+$/, '$1');
}

/** A column's default in one spelling, whatever its type. */
export function defaultOf(object: SchemaObject, dialect: Dialect): string | undefined {
  const sql = defaultSqlOf(object);
  if (sql === undefined) return undefined;
  const text = unquoteText(sql, dialect);
  const isNumber = NUMBERS.includes(familyOf(typeOf(object))) && /^-?[\d.]+$/.test(text ?? sql);
  if (isNumber) return (text ?? sql).replace(/\.(\d*?)0*$/, (_, kept: string) => (kept ? `.${kept}` : ''));
  if (text !== undefined) return JSON.stringify(text);
  return /^(?:now\(\)|current_timestamp(?:\(\))?)$/i.test(sql) ? 'CURRENT_TIMESTAMP' : sql;
}

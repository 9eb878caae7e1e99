import { deserialize, serialize } from 'node:v8';
import { fieldOf } from '../../base/errors';
import { type Facts, runsCode } from '../../sql/facts';
import type { Statement } from '../../sql/statement';
import { digestOf } from './keys';

const MOST_ROWS_COMPARED = 10_000;
const ID_OR_TIME = /^(?:[\d.-]*|[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12})$/;

/** Sequelize recognises the result of a MySQL INSERT by this class name, so a stored result is revived with it. */
class ResultSetHeader {}

type Result = { rows?: unknown[]; command?: string; rowCount?: number; fields?: unknown };

/** The rows in a result of pg or mysql2, also where one query had several statements. */
export function rowsOf(result: unknown): unknown[] {
  if (!Array.isArray(result)) return (result as Result | undefined)?.rows ?? [];
  return result.flatMap((part: object) => (Array.isArray(part) || isHeader(part) ? rowsOf(part) : [part]));
}

function isHeader(value: unknown): boolean {
  return isPgResult(value) || value?.constructor?.name === 'ResultSetHeader';
}

function isPgResult(value: unknown): boolean {
  return Array.isArray(fieldOf(value, 'rows')) && 'rowCount' in (value as object);
}

/** Keeps only the data of a pg result, whose type parsers are functions and cannot be serialized. */
function plain(result: unknown): unknown {
  if (Array.isArray(result)) return result.map(plain);
  if (!isPgResult(result)) return result;
  const { command, rowCount, rows, fields } = result as Result;
  return { command, rowCount, rows, fields };
}

/**
 * Serializes a result for the record. Returns undefined if a change gave back rows that may hold users' data. Numbers,
 * ids and times are stored, and a value that the statement itself contains is stored as a reference to its place there.
 */
export function storedAnswer(result: unknown, change?: Statement): Buffer | undefined {
  const rows = change ? rowsOf(result) : [];
  if (change && rows.length && !givesOwnRows(change.facts)) return undefined;
  const values = [change?.values].flat();
  let isStorable = true;
  const hide = (cell: unknown): unknown => {
    if (cell === null || cell instanceof Date || !/^(?:string|object)$/.test(typeof cell)) return cell;
    if (values.includes(cell)) return { bound: values.indexOf(cell) };
    const at = typeof cell === 'string' ? change!.text.indexOf(`'${cell}'`) : -1;
    if (at >= 0) return { from: at + 1, length: (cell as string).length };
    isStorable &&= typeof cell === 'string' && (ID_OR_TIME.test(cell) || isMaintenance(change!.facts));
    return cell;
  };
  try {
    const stored = serialize(plain(result));
    if (rows.length === 0) return stored;
    const hidden = serialize(mapCells(deserialize(stored), hide));
    return isStorable ? hidden : undefined;
  } catch {
    return undefined;
  }
}

export function onlyMovesSequences({ calls }: Facts): boolean {
  return calls.length > 0 && calls.every((name) => name === 'setval' || name === 'nextval');
}

function givesOwnRows(facts: Facts): boolean {
  const { onlyAddsRows, reads, writes, isOpaque, isSelect } = facts;
  return onlyAddsRows || (isSelect && onlyMovesSequences(facts)) || (reads.length + writes.length === 0 && !isOpaque);
}

/** MySQL's ANALYZE and OPTIMIZE report in rows, which hold nothing of the user's. */
function isMaintenance(facts: Facts): boolean {
  return facts.kind === 'other' && !runsCode(facts);
}

export function revivedAnswer(stored: Buffer, change?: Statement): unknown {
  const result = deserialize(stored) as object;
  if (!change) return result;
  if ('affectedRows' in result) return Object.assign(new ResultSetHeader(), result);
  return mapCells(result, (cell) => {
    const { bound, from, length = 0 } = (cell ?? {}) as Record<string, number | undefined>;
    if (bound !== undefined) return [change.values].flat()[bound];
    return from === undefined ? cell : change.text.slice(from, from + length);
  });
}

function mapCells(result: unknown, map: (cell: unknown) => unknown): unknown {
  for (const row of rowsOf(result) as Record<string, unknown>[]) {
    for (const [column, cell] of Object.entries(row)) row[column] = map(cell);
  }
  return result;
}

/** Returns undefined if there are so many rows that hashing them would take too long. */
export function digestOfRows(salt: string, result: unknown): string | undefined {
  const rows = rowsOf(result);
  return rows.length > MOST_ROWS_COMPARED ? undefined : digestOf(salt, rows);
}

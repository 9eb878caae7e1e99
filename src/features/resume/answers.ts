import { deserialize, serialize } from 'node:v8';
import { fieldOf } from '../../base/errors';
import { type Facts, runsCode } from '../../sql/facts';
import type { Statement } from '../../sql/statement';
import { digestOf } from './keys';

const MOST_ROWS_COMPARED = 10_000;
const ID_OR_TIME = /^(?:[\d.-]*|[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12})$/;

/** Sequelize looks at this name. */
class ResultSetHeader {}

type Result = { rows?: unknown[]; command?: string; rowCount?: number; fields?: unknown };

/** Of either driver's result, or of several. */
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

/** pg's result has its parsers in it. */
function plain(result: unknown): unknown {
  if (Array.isArray(result)) return result.map(plain);
  if (!isPgResult(result)) return result;
  const { command, rowCount, rows, fields } = result as Result;
  return { command, rowCount, rows, fields };
}

/** Gives nothing where the rows may be users' data: all but the ids, times and own values that an INSERT gives back. */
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

/** Gives nothing for more rows than are worth the time. */
export function digestOfRows(salt: string, result: unknown): string | undefined {
  const rows = rowsOf(result);
  return rows.length > MOST_ROWS_COMPARED ? undefined : digestOf(salt, rows);
}

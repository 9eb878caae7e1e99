import { conditionsIn, readsClock } from '../sql/clock';
import type { Statement } from '../sql/statement';

// A time in any zone is within this of now. One that is further off was written by the author, and counts.
const NEAR_MS = 26 * 60 * 60 * 1000;
const TIME = /\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d(?:\.\d{1,3})?|\b1\d{12}\b/g;
const EPOCH_SECONDS = /\b1\d{9}\b/g;

/** Reads it as UTC, whatever its zone. */
const msOf = (time: string): number => Number(time) || Date.parse(`${time.replace(' ', 'T')}Z`);
const isNear = (time: string): boolean => Math.abs(msOf(time) - Date.now()) < NEAR_MS;

export function withoutNow(text: string): string {
  return text.replace(TIME, (time) => (isNear(time) ? 'now' : time));
}

/** Any change to rows may have, through a default or a trigger. */
export function mayDependOnClock({ kind, text }: Statement): boolean {
  return kind !== 'schema' || (/^\s*alter\b/i.test(text) && tellsTime(text));
}

export function picksRowsByClock({ kind, code, text, values }: Statement): boolean {
  // The body of a block is not in `code`.
  if (kind === 'schema' || (kind !== 'other' && !conditionsIn(code))) return false;
  const conditions = conditionsIn(text);
  const all = [values ?? []].flat();
  const numbered = [...conditions.matchAll(/\$(\d+)/g)].map(([, number]) => all[Number(number) - 1]);
  const marks = conditions.split('?').length - 1;
  const bound = [...numbered, ...(marks ? all.slice(-marks) : [])]
    .flat()
    .map((value) => (value instanceof Date ? value.toJSON() : value))
    .filter((value) => typeof value === 'string' || typeof value === 'number');
  return tellsTime([conditions, ...bound].join(' '));
}

function tellsTime(sql: string): boolean {
  return readsClock(sql) || (sql.replace(EPOCH_SECONDS, '$&000').match(TIME) ?? []).some(isNear);
}

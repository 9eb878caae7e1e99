import type { Statement } from '../sql/statement';

const MOST_TIMES = 20;
const READ_LENGTH = 200_000;
// A time in any zone is within this of now. One that is further off was written by the author, and counts.
const NEAR_MS = 26 * 60 * 60 * 1000;
const CONDITION = /\b(?:where|having|join|when)\b/i;
const TIME = /\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d(?:\.\d{1,3})?|\b1\d{12}\b/g;

/** Reads it as UTC, whatever its zone. */
const msOf = (time: string): number => Number(time) || Date.parse(`${time.replace(' ', 'T')}Z`);
const isNear = (ms: number): boolean => Math.abs(ms - Date.now()) < NEAR_MS;

export function withoutNow(text: string): string {
  return text.replace(TIME, (time) => (isNear(msOf(time)) ? 'now' : time));
}

/** Its first times that are near now. */
export function timesIn(statement: Statement): number[] {
  return nearTimes(statement.text.slice(0, READ_LENGTH), statement.values);
}

/** Those by which it may pick rows. */
export function timesInConditions(statement: Statement): number[] {
  if (!CONDITION.test(statement.code)) return [];
  const conditions = statement.text.slice(statement.text.search(CONDITION));
  const values = [statement.values ?? []].flat();
  const numbered = [...conditions.matchAll(/\$(\d+)/g)].map(([, number]) => values[Number(number) - 1]);
  const marks = conditions.split('?').length - 1;
  return nearTimes(conditions, [numbered, marks ? values.slice(-marks) : []]);
}

function nearTimes(text: string, values: unknown): number[] {
  const cells = [values].flat(2).map((value) => (value instanceof Date ? value.toJSON() : value));
  const bound = cells.filter((cell) => typeof cell === 'string' || typeof cell === 'number').join(' ');
  const times: number[] = [];
  for (const [time] of `${text} ${bound}`.matchAll(TIME)) {
    if (isNear(msOf(time)) && times.push(msOf(time)) === MOST_TIMES) break;
  }
  return times;
}

import type { Statement } from '../sql/statement';

const MOST_TIMES = 20;
// A time in any zone is within this of now. One that is further off was written by the author, and counts.
const NEAR_MS = 26 * 60 * 60 * 1000;
// Two spellings of one time differ by their zones, which go in such steps, and by a fraction that is left out.
const ZONE_STEP_MS = 15 * 60 * 1000;
const TIME = /\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d(?:\.\d{1,3})?|\b1\d{12}\b/g;

/** Rewrites each time that is near now. `ms` reads it as UTC, whatever its zone. */
export function mapTimes(text: string, map: (ms: number, time: string) => string): string {
  const now = Date.now();
  return text.replace(TIME, (time) => {
    const ms = Number(time) || Date.parse(`${time.replace(' ', 'T')}Z`);
    return Math.abs(ms - now) < NEAR_MS ? map(ms, time) : time;
  });
}

/** Its first times that are near now. */
export function timesIn({ text, values }: Statement): number[] {
  const times: number[] = [];
  const note = (ms: number, time: string): string => {
    if (times.length < MOST_TIMES) times.push(ms);
    return time;
  };
  mapTimes(text, note);
  mapValue(values, (part) => mapTimes(part, note));
  return times;
}

/** A file may compare with the `now` that it stored before it failed, so that one stays its now. */
export function withEarlierTimes(statement: Statement, earlier: Map<number, number>): Statement {
  if (earlier.size === 0) return statement;
  const asBefore = (ms: number, time: string): string => {
    const isSame = (known: number): boolean =>
      (Math.floor(ms / 1000) - Math.floor(known / 1000)) % (ZONE_STEP_MS / 1000) === 0;
    const known = earlier.has(ms) ? ms : [...earlier.keys()].find(isSame);
    if (known === undefined) return time;
    const shifted = ms + earlier.get(known)! - known;
    return Number(time)
      ? String(shifted)
      : new Date(shifted).toISOString().slice(0, time.length).replace('T', time[10]!);
  };
  const inText = (text: string): string => mapTimes(text, asBefore);
  return { ...statement, text: inText(statement.text), values: mapValue(statement.values, inText) };
}

function mapValue(value: unknown, map: (text: string) => string): unknown {
  if (Array.isArray(value)) return value.map((part) => mapValue(part, map));
  if (value instanceof Date) return value.toJSON() ? new Date(map(value.toJSON())) : value;
  if (typeof value === 'number') return Number(map(String(value)));
  return typeof value === 'string' ? map(value) : value;
}

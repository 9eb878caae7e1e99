import { createHash } from 'node:crypto';
import type { Statement } from '../sql/statement';

// A time in any zone is within this of now. One that is further off was written by the author, and counts.
const NEAR_MS = 26 * 60 * 60 * 1000;
const TIME = /(\d{4}-\d\d-\d\d)[ T]\d\d:\d\d:\d\d(?:\.\d+)?(?: ?[+-]\d\d:?\d\d|Z)?|\b1\d{12}\b/g;
// Sequelize names a savepoint after its transaction's random id.
const TRANSACTION_ID = /[\da-f-]{20,36}(?=-sp-\d)/;

export function digestOf(salt: string, ...parts: unknown[]): string {
  const hash = createHash('sha256').update(salt);
  for (const part of parts) hash.update(`\0${textOf(part)}`);
  return hash.digest('base64').slice(0, 12);
}

/** The same for a statement that another run of the file sends. */
export function keyOf(salt: string, { text, values, kind }: Statement): string {
  const sql = (kind === 'savepoint' ? text.replace(TRANSACTION_ID, '') : text).trim();
  return digestOf(salt, withoutNow(sql.endsWith(';') ? sql.slice(0, -1) : sql), withoutNow(textOf(values)));
}

function withoutNow(text: string): string {
  const now = Date.now();
  return text.replace(TIME, (time, day?: string) => {
    const ms = day ? Date.parse(`${day}T${time.slice(11, 19)}Z`) : Number(time);
    return Math.abs(ms - now) < NEAR_MS ? 'now' : time;
  });
}

function textOf(value: unknown): string {
  if (typeof value === 'string') return value;
  return JSON.stringify(value, (_key, part: unknown) => (typeof part === 'bigint' ? String(part) : part)) ?? '';
}

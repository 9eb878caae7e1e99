import { createHash } from 'node:crypto';
import type { Statement } from '../sql/statement';
import { mapTimes } from './times';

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
  return mapTimes(text, () => 'now');
}

function textOf(value: unknown): string {
  if (typeof value === 'string') return value;
  return JSON.stringify(value, (_key, part: unknown) => (typeof part === 'bigint' ? String(part) : part)) ?? '';
}

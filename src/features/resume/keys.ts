import { createHash } from 'node:crypto';
import type { Statement } from '../../sql/statement';
import { withoutNow } from './times';

// Sequelize names a savepoint after its transaction's random id.
const TRANSACTION_ID = /[\da-f-]{20,36}(?=-sp-\d)/;
const STRETCH = 1_000_000;

export function digestOf(salt: string, ...parts: unknown[]): string {
  const hash = createHash('sha256').update(salt);
  for (const text of parts.map(textOf)) {
    hash.update('\0');
    // A long text at once would be copied whole.
    for (let at = 0; at < text.length; at += STRETCH) hash.update(text.slice(at, at + STRETCH));
  }
  return hash.digest('base64').slice(0, 12);
}

/** The same for a statement that another run of the file sends. */
export function keyOf(salt: string, { text, values, facts, copyData }: Statement): string {
  const sql = (facts.kind === 'savepoint' ? text.replace(TRANSACTION_ID, '') : text).trim();
  const bare = sql.endsWith(';') ? sql.slice(0, -1) : sql;
  return digestOf(salt, bare.length < 10 * STRETCH ? withoutNow(bare) : bare, copyData ?? withoutNow(textOf(values)));
}

function textOf(value: unknown): string {
  if (typeof value === 'string') return value;
  return JSON.stringify(value, (_key, part: unknown) => (typeof part === 'bigint' ? String(part) : part)) ?? '';
}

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
    // The text is hashed in pieces, since one call would copy all of a long text in memory.
    for (let at = 0; at < text.length; at += STRETCH) hash.update(text.slice(at, at + STRETCH));
  }
  return hash.digest('base64').slice(0, 12);
}

/**
 * Identifies a statement across runs of its file. What differs in each run is left out: times near the present, and the
 * random id in a savepoint's name.
 */
export function keyOf(salt: string, { text, values, facts, copyData }: Statement): string {
  const sql = (facts.kind === 'savepoint' ? text.replace(TRANSACTION_ID, '') : text).trim();
  const bare = sql.endsWith(';') ? sql.slice(0, -1) : sql;
  return digestOf(salt, bare.length < 10 * STRETCH ? withoutNow(bare) : bare, copyData ?? withoutNow(textOf(values)));
}

function textOf(value: unknown): string {
  if (typeof value === 'string') return value;
  return JSON.stringify(value, (_key, part: unknown) => (typeof part === 'bigint' ? String(part) : part)) ?? '';
}

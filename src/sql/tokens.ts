import type { Dialect } from '../base/dialect';
import { spansOf } from './spans';

const TOKEN = /[\w$\x80-\uffff]+|[(),.;@]/g;

/** Words, quoted names and punctuation, in lower case. Strings and comments are left out. */
export function tokensOf(sql: string, dialect: Dialect, pattern: RegExp = TOKEN): string[] {
  return Array.from(walkSql(sql, dialect, pattern, 'name'), (token) => token.toLowerCase());
}

/**
 * Yields the pattern's matches in the code, in order with the spans of the `kept` kind. A string is given as written,
 * and a name without its quotes.
 */
export function* walkSql(sql: string, dialect: Dialect, pattern: RegExp, kept: 'name' | 'string'): Generator<string> {
  const quote = Number(kept === 'name');
  let at = 0;
  for (const { kind, start, end } of spansOf(sql, dialect)) {
    yield* sql.slice(at, start).match(pattern) ?? [];
    if (kind === kept) yield sql.slice(start + quote, end - quote);
    at = end;
  }
  yield* sql.slice(at).match(pattern) ?? [];
}

export function namesIn(sql: string, dialect: Dialect): string[] {
  return [...new Set(tokensOf(sql, dialect))].filter(isName);
}

export function isName(token: string): boolean {
  return !/^(?:\d+|[(),.;@])$/.test(token);
}

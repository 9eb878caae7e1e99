import type { Dialect } from '../base/dialect';
import { spansOf } from './spans';

const TOKEN = /[\w$\x80-\uffff]+|[(),.;@]/g;

/** Words, quoted names and punctuation, in lower case. Strings and comments are left out. */
export function tokensOf(sql: string, dialect: Dialect): string[] {
  const tokens: string[] = [];
  const add = (code: string): void => {
    for (const token of code.toLowerCase().match(TOKEN) ?? []) tokens.push(token);
  };
  let at = 0;
  for (const { kind, start, end } of spansOf(sql, dialect)) {
    add(sql.slice(at, start));
    if (kind === 'name') tokens.push(sql.slice(start + 1, end - 1).toLowerCase());
    at = end;
  }
  add(sql.slice(at));
  return tokens;
}

export function namesIn(sql: string, dialect: Dialect): string[] {
  return [...new Set(tokensOf(sql, dialect))].filter(isName);
}

export function isName(token: string): boolean {
  return !/^(?:\d+|[(),.;@])$/.test(token);
}

import type { Dialect } from '../../../base/dialect';
import { splitSql } from '../../../sql/split';
import type { Statement } from '../../../sql/statement';
import { namesIn, tokensOf } from '../../../sql/tokens';

/** One statement of a query, or of a block or routine that it runs. */
export interface Part {
  code: string;
  /** In lower case. */
  names: string[];
}

const VERB = /\b(?:alter|create|drop|update|delete|insert|merge|truncate|lock|refresh|reindex)\b/;

/** @param routines are the bodies of those that it calls. */
export function partsOf({ text, facts }: Statement, dialect: Dialect, routines: string[] = []): Part[] {
  // Rows that are spelt out take no longer in production than here.
  if (facts.onlyAddsRows) return [];
  const own = [...splitSql(text, dialect)].flatMap(({ code, text }) =>
    /^do\b/.test(code) ? partsOfBody(text) : { code, names: namesIn(text, dialect) },
  );
  return [...own, ...routines.flatMap(partsOfBody)];
}

function partsOfBody(body: string): Part[] {
  return statementsOfBody(body).map((code) => ({ code, names: code.match(/[\w$\x80-\uffff]+/g) ?? [] }));
}

/** Each from its verb on, in lower case. */
export function statementsOfBody(body: string): string[] {
  const statements = body.toLowerCase().replace(/--.*/g, '').replace(/\s+/g, ' ').split(';');
  return statements
    .filter((statement) => VERB.test(statement))
    .map((statement) => statement.slice(statement.search(VERB)).trim());
}

/** Names, keywords, punctuation, "*" and "=", in lower case. Strings and comments are left out. */
export function termsOf(sql: string, dialect: Dialect): string[] {
  return tokensOf(sql, dialect, /[\w$\x80-\uffff]+|[(),.;*=]/g);
}

/** At those that are in no brackets. */
export function splitAtCommas(tokens: string[]): string[][] {
  const clauses: string[][] = [[]];
  let depth = 0;
  for (const token of tokens) {
    depth += Number(token === '(') - Number(token === ')');
    if (token === ',' && depth === 0) clauses.push([]);
    else clauses.at(-1)!.push(token);
  }
  return clauses;
}

/** Whether its time grows with the tables that it names. */
export function movesRows({ code }: Part): boolean {
  return /^(?:update|delete|merge)\b|^with\b.*\b(?:insert|update|delete)\b|^(?:insert|replace|create (?:\w+ )*?(?:table|materialized view))\b.*\bselect\b/.test(
    code,
  );
}

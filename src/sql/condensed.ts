import type { Dialect } from '../base/dialect';
import { spansOf } from './spans';

const LONGEST_PARSED = 2_000_000;
const HEAD_LENGTH = 100_000;
// Finds a subquery, an update or a function call among an INSERT's rows. A bracket after a word counts as a call,
// except after a few keywords and after `now`, which is common in the rows of a dump.
const MORE_THAN_VALUES = /\b(?:select|update)\b|(?:\w|")(?<!\bvalues|\bnow|\bconflict|\barray|\bcast) ?\(/;

/** Blanks out strings and numbers, so that statements which differ only in those give the same text. */
export function withoutValues(sql: string, dialect: Dialect): string {
  let [shape, at] = ['', 0];
  for (const { kind, start, end } of spansOf(sql, dialect)) {
    // On MySQL, text in double quotes is a name under ANSI_QUOTES, so it is kept.
    const isValue = kind === 'string' && sql[start] !== '"';
    shape += withoutNumbers(sql.slice(at, start)) + (isValue ? "''" : sql.slice(start, end));
    at = end;
  }
  return shape + withoutNumbers(sql.slice(at));
}

export function withoutNumbers(code: string): string {
  return code.replace(/\b\d+\b/g, '0');
}

/** Whether a statement's `code`, as the splitter gives it, is an INSERT whose rows have nothing but values. */
export function insertsOnlyValues(code: string): boolean {
  const head = /^insert (?:ignore )?into [^;]*?\bvalues\b/.exec(code)?.[0];
  return head !== undefined && !/\bselect\b/.test(head) && !MORE_THAN_VALUES.test(code.slice(head.length));
}

/**
 * What to analyse in the place of a long statement, which would take a parser seconds and gigabytes. An INSERT of
 * plain values gets a single row. Gives nothing where the statement cannot be made short enough.
 */
export function condensedSql(text: string, code: string): string | undefined {
  const head = insertsOnlyValues(code) && /^[^]*?\bvalues(?=\s*\()/i.exec(text.slice(0, HEAD_LENGTH))?.[0];
  if (head) return `${head} (NULL)`;
  return text.length <= LONGEST_PARSED ? text : undefined;
}

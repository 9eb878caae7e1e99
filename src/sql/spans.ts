import type { Dialect } from '../base/dialect';

/** A comment, string or quoted name, inside which no keyword or delimiter counts. If unclosed, it runs to the end. */
export interface Span {
  kind: 'comment' | 'string' | 'name';
  start: number;
  end: number;
}

const TAG = String.raw`\$(?:[a-z_\x80-\uffff][\w\x80-\uffff]*)?\$`;
const NOT_IN_WORD = String.raw`(?<![\w$\x80-\uffff])`;
const OPENING: Record<Dialect, RegExp> = {
  postgres: new RegExp(String.raw`['"]|--|/\*|${NOT_IN_WORD}(?:e'|${TAG})`, 'gi'),
  // MySQL runs what stands in /*! … */, so that is no comment. Its dollar quotes are only for a routine's body.
  mysql: new RegExp(
    String.raw`['"\x60#]|--(?=\s|$|-+\s|migrate:|\+goose)|/\*(?!m?!(?!999999))|(?<=\bas\s{1,200})${TAG}`,
    'gi',
  ),
};
const LINE_END: Record<Dialect, RegExp> = { postgres: /[\r\n]/g, mysql: /\n/g };
const COMMENT_EDGE = /\/\*|\*\//g;
const QUOTE_OR_ESCAPE = /['"`\\]/g;

export function nextSpan(sql: string, from: number, dialect: Dialect): Span | undefined {
  const match = find(OPENING[dialect], sql, from);
  if (!match) return undefined;
  const [opening] = match;
  const start = match.index;
  const inside = start + opening.length;
  const through = (closing: string): number => {
    const at = sql.indexOf(closing, inside);
    return at < 0 ? sql.length : at + closing.length;
  };

  if (opening === '--' || opening === '#') {
    return { kind: 'comment', start, end: find(LINE_END[dialect], sql, inside)?.index ?? sql.length };
  }
  if (opening === '/*') {
    return { kind: 'comment', start, end: dialect === 'mysql' ? through('*/') : endOfNested(sql, inside) };
  }
  if (opening.startsWith('$')) return { kind: 'string', start, end: through(opening) };
  const isName = opening === (dialect === 'mysql' ? '`' : '"');
  const hasEscapes = !isName && (dialect === 'mysql' || opening.length > 1);
  return { kind: isName ? 'name' : 'string', start, end: endOfQuoted(sql, inside, opening.at(-1)!, hasEscapes) };
}

export function* spansOf(sql: string, dialect: Dialect): Generator<Span> {
  for (let span = nextSpan(sql, 0, dialect); span; span = nextSpan(sql, span.end, dialect)) yield span;
}

function find(pattern: RegExp, sql: string, from: number): RegExpExecArray | null {
  pattern.lastIndex = from;
  return pattern.exec(sql);
}

function endOfQuoted(sql: string, from: number, quote: string, hasEscapes: boolean): number {
  for (QUOTE_OR_ESCAPE.lastIndex = from; QUOTE_OR_ESCAPE.test(sql);) {
    const after = QUOTE_OR_ESCAPE.lastIndex;
    const found = sql[after - 1];
    if (found === quote && sql[after] !== quote) return after;
    if (found === quote || (found === '\\' && hasEscapes)) QUOTE_OR_ESCAPE.lastIndex++;
  }
  return sql.length;
}

function endOfNested(sql: string, from: number): number {
  let depth = 1;
  for (let edge = find(COMMENT_EDGE, sql, from); edge; edge = COMMENT_EDGE.exec(sql)) {
    depth += edge[0] === '/*' ? 1 : -1;
    if (depth === 0) return COMMENT_EDGE.lastIndex;
  }
  return sql.length;
}

import type { Dialect } from '../base/dialect';

const MYSQL_ESCAPES: Record<string, string> = { 0: '\0', b: '\b', n: '\n', r: '\r', t: '\t', Z: '\x1a' };

export function quoteName(name: string, dialect: Dialect): string {
  const quote = dialect === 'mysql' ? '`' : '"';
  return quote + name.replaceAll(quote, quote + quote) + quote;
}

/** As Sequelize quotes it, for a session in which only MySQL takes a backslash for an escape. */
export function quoteText(text: string, dialect: Dialect): string {
  return `'${(dialect === 'mysql' ? text.replaceAll('\\', '\\\\') : text).replaceAll("'", "''")}'`;
}

/** The text of SQL that is one string and nothing more. */
export function unquoteText(sql: string, dialect: Dialect): string | undefined {
  if (dialect === 'postgres') return /^'((?:[^']|'')*)'$/.exec(sql)?.[1]!.replaceAll("''", "'");
  return /^'((?:[^'\\]|''|\\.)*)'$/s
    .exec(sql)?.[1]!
    .replace(/''|\\(.)/gs, (_, escaped?: string) => (escaped ? (MYSQL_ESCAPES[escaped] ?? escaped) : "'"));
}

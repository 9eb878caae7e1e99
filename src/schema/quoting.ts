import type { Dialect } from '../base/dialect';

const MYSQL_ESCAPES: Record<string, string> = { 0: '\0', b: '\b', n: '\n', r: '\r', t: '\t', Z: '\x1a' };

export function quoteName(name: string, dialect: Dialect): string {
  const quote = dialect === 'mysql' ? '`' : '"';
  return quote + name.replaceAll(quote, quote + quote) + quote;
}

/**
 * Quotes a string as Sequelize does. It assumes the default settings, under which a backslash is an escape character on
 * MySQL and an ordinary one on PostgreSQL.
 */
export function quoteText(text: string, dialect: Dialect): string {
  return `'${(dialect === 'mysql' ? text.replaceAll('\\', '\\\\') : text).replaceAll("'", "''")}'`;
}

/** Returns the value of a SQL string literal, or undefined if `sql` is anything other than one literal. */
export function unquoteText(sql: string, dialect: Dialect): string | undefined {
  if (dialect === 'postgres') return /^'((?:[^']|'')*)'$/.exec(sql)?.[1]!.replaceAll("''", "'");
  return /^'((?:[^'\\]|''|\\.)*)'$/s
    .exec(sql)?.[1]!
    .replace(/''|\\(.)/gs, (_, escaped?: string) => (escaped ? (MYSQL_ESCAPES[escaped] ?? escaped) : "'"));
}

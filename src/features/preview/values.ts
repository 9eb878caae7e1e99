import type { Dialect } from '../../base/dialect';
import { quoteText } from '../../schema/quoting';
import { spansOf } from '../../sql/spans';
import type { Statement } from '../../sql/statement';

/** The statement with each bound value in its place. */
export function withValues({ text, values }: Statement, dialect: Dialect): string {
  if (!Array.isArray(values) || values.length === 0) return text;
  let next = 0;
  const fill = (code: string): string =>
    code.replace(dialect === 'postgres' ? /(?<![\w$])\$(\d+)/g : /\?()/g, (_, place: string) =>
      literalOf(values[place ? Number(place) - 1 : next++], dialect),
    );
  let [filled, at] = ['', 0];
  for (const { start, end } of spansOf(text, dialect)) {
    filled += fill(text.slice(at, start)) + text.slice(start, end);
    at = end;
  }
  return filled + fill(text.slice(at));
}

/**
 * Writes a bound value as a literal. On PostgreSQL every value is quoted, because the driver sends bound values as
 * text, and the server infers their type as it does for a quoted literal.
 */
function literalOf(value: unknown, dialect: Dialect): string {
  if (value === null || value === undefined) return 'NULL';
  if (dialect === 'postgres') return quoteText(textOf(value), dialect);
  if (Buffer.isBuffer(value)) return `X'${value.toString('hex')}'`;
  if (value instanceof Date) return quoteText(value.toISOString().replace('T', ' ').replace('Z', ''), dialect);
  if (typeof value === 'object') return quoteText(JSON.stringify(value), dialect);
  return typeof value === 'string' ? quoteText(value, dialect) : textOf(value);
}

function textOf(value: unknown): string {
  if (Buffer.isBuffer(value)) return `\\x${value.toString('hex')}`;
  if (value instanceof Date) return value.toISOString();
  if (!Array.isArray(value)) return typeof value === 'object' ? JSON.stringify(value) : `${value as string}`;
  const itemOf = (item: unknown): string => {
    if (item === null || item === undefined) return 'NULL';
    return Array.isArray(item) ? textOf(item) : `"${textOf(item).replace(/["\\]/g, '\\$&')}"`;
  };
  return `{${value.map(itemOf).join()}}`;
}

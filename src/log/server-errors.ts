/**
 * Decides what may be shown of a server's error, which can quote the values in a row. Messages depend on the server's
 * language, so errors are told apart by their codes, and never by their wording. A text is shown whole only if its code
 * says that it names only objects, such as tables. In any other, quoted parts and numbers are hidden, except for names
 * that the masked statement shows anyway.
 */
import type { Dialect } from '../base/dialect';
import { codeOf, errnoOf, fieldOf } from '../base/errors';
import { HIDDEN, maskSql } from '../sql/mask';

// The SQLSTATEs whose messages name only objects: errors about rights, transactions, missing or clashing objects,
// resources, locks and connections. A syntax error (42601) is left out, since it quotes part of the statement.
const ABOUT_OBJECTS = /^(?:0[8ABLP]|2[0145-8BD]|3[4BDF]|40|42(?!601)|5[3-8])/;
// For a violated constraint, PostgreSQL's message holds only names. The row's values are in the detail.
const VIOLATION = /^(?:23|44)/;
const VIOLATED_KEY = /^23(?:505|503|P01)$/;
// The routines of PostgreSQL, as an error's `routine` field names them, that can raise any text under any code: RAISE
// and ASSERT, dblink, postgres_fdw, PL/Python and PL/Perl.
const RELAYS = /^(?:exec_stmt_(?:raise|assert)|dblink|pgfdw|PLy_|plperl)/;

// MySQL's SQLSTATEs are too coarse, so the errors that name only objects are also listed by their numbers.
const MYSQL_ABOUT_OBJECTS = /^(?:42S|21|3D|28|40|08|25|0A|70)/;
const MYSQL_ERRNOS = [
  ...[1005, 1025, 1044, 1048, 1052, 1059, 1061, 1067, 1068, 1071, 1072, 1074, 1075, 1091, 1101, 1118, 1142, 1143, 1170],
  ...[1205, 1217, 1227, 1264, 1265, 1290, 1304, 1305, 1359, 1360, 1364, 1406, 1418, 1419, 1442, 1451, 1452, 1553, 1701],
  ...[1822, 1824, 1826, 1828, 1829, 1830, 1832, 1833, 1845, 1846, 3730, 3780, 3819, 4025],
];
// These errors quote a value first, and a key or a column last, as in: Duplicate entry 'ann' for key 'users.name'.
const MYSQL_DUPLICATE = [1062, 1586];
const MYSQL_ENDS_IN_NAME = [...MYSQL_DUPLICATE, 1366];
const MYSQL_SIGNAL = 1644;

const QUOTE = { postgres: `"«»„“”「」`, mysql: `'"` };
// While `withoutValues` hides the rest of a text, it swaps each part that it keeps for a placeholder. Placeholders are
// Unicode's private-use characters, which no server has in its own wording.
const PLACES = { first: 0xe000, all: /[\uE000-\uF8FF]/g };
// Only this many quoted parts of a message are considered as names. If there are more, the quotes come from a value.
const MOST_NAMES = 20;

/** A failed statement, as far as it bears on what its error may show. */
export interface Failed {
  dialect: Dialect;
  sql: string;
  masked: string;
}

/** Each text of an error, with what to show in its place. */
export function harmlessTextsOf(error: unknown, failed: Failed): [given: string, shown: string][] {
  const harmless = failed.dialect === 'postgres' ? ofPostgres : ofMysql;
  return ['message', 'detail', 'hint', 'where'].flatMap((field) => {
    const text = fieldOf(error, field);
    return typeof text === 'string' ? [[text, harmless(error, field, text, failed)]] : [];
  });
}

function ofPostgres(error: unknown, field: string, text: string, failed: Failed): string {
  const code = codeOf(error);
  if (field === 'where') return ofContext(text, failed);
  if (RELAYS.test(String(fieldOf(error, 'routine')))) return asItsAuthorWrote(text, failed);
  if (ABOUT_OBJECTS.test(code) || (VIOLATION.test(code) && field === 'message')) return text;

  // As in: Key (id)=(5) already exists.
  const [, key, values = '', rest] = (VIOLATED_KEY.test(code) && /^([^]*?\)=\()([^]*)(\)[^()]*)$/.exec(text)) || [];
  if (key) return /^-?\d+(?:, -?\d+)*$/.test(values) ? text : key + HIDDEN + rest;
  return withoutValues(text, failed, VIOLATION.test(code) ? '()' : '');
}

function ofMysql(error: unknown, _field: string, text: string, failed: Failed): string {
  const errno = errnoOf(error);
  if (errno === MYSQL_SIGNAL) return asItsAuthorWrote(text, failed);
  if (MYSQL_ERRNOS.includes(errno) || MYSQL_ABOUT_OBJECTS.test(String(fieldOf(error, 'sqlState')))) return text;
  if (MYSQL_DUPLICATE.includes(errno) && /^[^']*'-?\d+'[^']*'[\w$.]+'[^']*$/.test(text)) return text;
  const [, head = text, name = ''] =
    (MYSQL_ENDS_IN_NAME.includes(errno) && /^([^]*'[^']*'[^']*)('[\w$.]+'[^']*)$/.exec(text)) || [];
  return withoutValues(head, failed) + name;
}

/**
 * Hides the values in an error's context, PostgreSQL's `where` field. Its first line is the innermost step, and may
 * quote a row. The statements of the calling routines follow, and are masked as SQL.
 */
function ofContext(text: string, failed: Failed): string {
  const [, inner = text, sql, outer] = /^([^]*?^SQL (?:statement|expression) )"([^]*)"([^"]*)$/m.exec(text) ?? [];
  return withoutValues(inner, failed, "'") + (sql === undefined ? '' : `"${maskSql(sql, 'postgres')}"${outer}`);
}

/**
 * For an error from a RAISE or a SIGNAL, returns the message as the failed statement spells it, with each % hidden
 * instead of filled in. If the statement has no such message, as when a trigger raised it, all of it is hidden.
 */
function asItsAuthorWrote(text: string, { sql }: Failed): string {
  const written = sql.matchAll(
    /\b(?:raise(?:\s+exception)?|(?:message(?:_text)?|hint|detail)\s*=)\s*'((?:[^']|'')*)'/gi,
  );
  const formats = Array.from(written, ([, format]) => format!.replaceAll("''", "'"));
  const fits = (format: string): boolean => format.split('%').every((part) => text.includes(part));
  return (
    formats
      .filter(fits)
      .sort((a, b) => b.length - a.length)[0]
      ?.replaceAll('%', HIDDEN) ?? HIDDEN
  );
}

/**
 * Hides the quoted parts and the numbers in a text, except for names that the masked statement shows. A value may
 * contain quotes itself, so everything from the first unknown opening quote to the last quote is hidden as one.
 */
function withoutValues(text: string, { dialect, masked }: Failed, moreQuotes = ''): string {
  const quotes = QUOTE[dialect] + moreQuotes;
  const isShownAnyway = (part: string): boolean =>
    /\p{L}/u.test(part) && new RegExp(`(?<!\\w)${part.replace(/\W/g, '\\$&')}(?!\\w)`).test(masked);
  const kept: string[] = [];
  let quoted = 0;
  const keep = (part: string): string => String.fromCharCode(PLACES.first + kept.push(part) - 1);
  return text
    .replace(PLACES.all, '')
    .replace(
      new RegExp(`(?<!\\w)[${quotes}] ?([^${quotes}]{1,200}?) ?[${quotes}](?!\\w)`, 'gu'),
      (whole, part: string) => (++quoted <= MOST_NAMES && isShownAnyway(part) ? keep(whole) : whole),
    )
    .replace(new RegExp(`([${quotes}])(?:[^]*([${quotes}])|[^]*)`), (_, opening: string, closing = '') =>
      keep(opening + HIDDEN + closing),
    )
    .replace(/: (?![\uE000-\uF8FF])[^]+/, `: ${HIDDEN}`)
    .replace(/(?<![\p{L}\d_]|\b(?:line|row) |\w\((?:\d+,)?)\d[\w.]*/gu, HIDDEN)
    .replace(PLACES.all, (place) => kept[place.charCodeAt(0) - PLACES.first]!);
}

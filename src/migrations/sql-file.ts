import type { Dialect } from '../base/dialect';
import { InputError } from '../base/errors';
import { Batches, type Piece } from '../sql/batches';
import type { MetadataTables } from '../sql/metadata-tables';
import type { Span } from '../sql/spans';
import { splitLongSql, splitSql, type SqlPart } from '../sql/split';
import { lineAt, readExactText } from './text';

export type Direction = 'up' | 'down';

/** One direction of a SQL file. */
export interface SqlScript {
  statements: Piece[];
  transaction?: false;
}

type Marker = Direction | 'statement' | 'statement end' | 'unsupported' | 'unclear';

// The comments that divide a SQL file into sections for other tools: dbmate, goose, sql-migrate, node-pg-migrate,
// MyBatis, tern, Play and node-sqlite.
const MARKERS: [Marker, RegExp][] = [
  ['up', /^(?:migrate(?:: ?up\b| up$)|\+(?:goose|migrate) +up\b|up +migration|!ups$|up$)/],
  [
    'down',
    /^(?:migrate(?:: ?down\b| down$)|\+(?:goose|migrate) +down\b|down +migration$|\/\/ ?@undo|create above \/ drop below|!downs$)/,
  ],
  ['unclear', /^(?:down|undo|rollback|revert)$|^down +migration(?!.*\b(?:not?|none|impossible|irreversible)\b)/],
  ['statement', /^\+(?:goose|migrate) +statementbegin/],
  ['statement end', /^\+(?:goose|migrate) +statementend/],
  ['unsupported', /^\+goose +envsub +on/],
];
const OPTS_OUT =
  /^(?:(?:lockstep:? *|\+goose +)?(?:no[-_ ]?transaction|transaction *[:=] *false)|(?:migrate:|\+migrate ).*(?:transaction:false|notransaction).*)$/;
const PSQL_GUARD = /^\\(?:un)?restrict\b/;

interface Comment {
  words: string;
  start: number;
  end: number;
}

interface Section {
  direction: Direction;
  start: number;
  end?: number;
  isOneStatement: boolean;
}

/**
 * Reads the statements of one direction from a SQL file. Returns undefined if the file has no section for it.
 * @param unmarked is the direction of the text before the first marker.
 */
export async function readSqlFile(
  path: string,
  dialect: Dialect,
  direction: Direction,
  unmarked: Direction,
  tables: MetadataTables,
): Promise<SqlScript | undefined> {
  let sql = readExactText(path, 'kept');
  // Classic Mac OS ended lines with CR alone. MySQL ends a comment only at LF, so it would take the rest of such a file
  // for part of its first comment.
  if (!sql.includes('\n') && /(?:--|#).*\r/.test(sql)) sql = sql.replaceAll('\r', '\n');
  const lineOf = (at: number): number => lineAt(sql, at);
  const piecesOf = async (text: string, firstLine: number, onComment?: (span: Span) => void): Promise<Piece[]> => {
    const batches = new Batches(text, tables);
    await splitLongSql(text, dialect, (part) => batches.add(part), { firstLine, onComment });
    return batches.pieces;
  };
  const comments: Comment[] = [];
  const whole = await piecesOf(sql, 1, (span) => comments.push(...directiveIn(sql, span)));
  const sections: Section[] = [{ direction: unmarked, start: 0, isOneStatement: false }];
  let optsOut = false;
  let unclear: number | undefined;

  for (const { words, start, end } of comments) {
    let marker = MARKERS.find(([, pattern]) => pattern.test(words))?.[0];
    const current = sections.at(-1)!.direction;
    if (marker === 'unclear' && sections.length > 1 && words.startsWith('down')) marker = 'down';
    if (marker === 'unsupported') {
      throw new InputError(
        `line ${lineOf(start)} asks goose to put variables into the SQL.`,
        'Write the values out, or use a script.',
      );
    }
    if (marker === 'unclear' && current === 'up') unclear ??= end;
    const next = marker === 'up' || marker === 'down' ? marker : current;
    if (marker && marker !== 'unclear') {
      sections.at(-1)!.end = start;
      sections.push({ direction: next, start: end, isOneStatement: marker === 'statement' });
    }
    if (OPTS_OUT.test(words) && (!marker || next === direction)) optsOut = true;
  }
  if (
    unclear !== undefined &&
    sections.every((section) => section.direction === 'up') &&
    !splitSql(sql.slice(unclear), dialect).next().done
  ) {
    throw new InputError(
      `the comment on line ${lineOf(unclear)} may begin an undo, which must not run with the rest.`,
      'If it does, write it as "-- migrate:down". Otherwise reword it.',
    );
  }
  if (!sections.some((section) => section.direction === direction)) return undefined;

  let statements: Piece[] = [];
  for (const { start, end, isOneStatement } of sections.filter((section) => section.direction === direction)) {
    const text = sql.slice(start, end);
    const parts = sections.length === 1 ? whole : await piecesOf(text, lineOf(start));
    const isJoined = isOneStatement && parts.length > 1 && dialect === 'mysql';
    statements = statements.concat(isJoined ? { ...parts[0]!, text } : parts);
  }
  const command = statements.find(({ code }) => code.startsWith('\\') && !PSQL_GUARD.test(code));
  if (command) {
    throw new InputError(
      `line ${command.line} has ${command.code.split(' ')[0]}, which is a command of psql's and no SQL.`,
      'Remove it. Make a dump without --create.',
    );
  }
  return {
    statements: statements.filter(({ code }) => !code.startsWith('\\')),
    ...(optsOut && { transaction: false }),
  };
}

/**
 * Refuses SQL that would not do here what its author meant: a Flyway file with a placeholder, or a MySQL dump that
 * switches to the database which it was made from.
 */
export function refuseMisreading(name: string, statements: SqlPart[], { database }: MetadataTables): void {
  const placeholder = /^[VU][\d._]+__/.test(name) && statements.find(({ text }) => /\$\{[\w:.]+\}/.test(text));
  if (placeholder) {
    throw new InputError(
      `line ${placeholder.line} has a placeholder, which only Flyway fills in.`,
      'Write the value out, or use a script.',
    );
  }
  const other = statements.find(
    ({ code, text }, at) =>
      /^use /.test(code) &&
      /^create database/.test(statements[at - 1]?.code ?? '') &&
      !text.includes(`\`${database}\``) &&
      text.includes('`'),
  );
  if (other) {
    throw new InputError(
      `line ${other.line} goes over to the database that this dump was made from, and would replace its tables.`,
      'Make the dump without --databases.',
    );
  }
}

/**
 * Returns the comment at this span if it begins its line and is a marker or opts out of the transaction. Its words are
 * in lower case, without the dashes around them.
 */
function directiveIn(sql: string, { start, end }: Span): Comment[] {
  if (end - start > 200) return [];
  const words = sql
    .slice(start, end)
    .toLowerCase()
    .replace(/^[-#/*=\s]*?(?=\/\/ ?@|[^-#/*=\s])|[-*/=:\s]+$/g, '');
  const isKnown = OPTS_OUT.test(words) || MARKERS.some(([, pattern]) => pattern.test(words));
  return isKnown && !sql.slice(sql.lastIndexOf('\n', start) + 1, start).trim() ? [{ words, start, end }] : [];
}

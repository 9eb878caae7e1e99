import type { Dialect } from '../base/dialect';
import { InputError } from '../base/errors';
import type { Books } from '../sql/books';
import { spansOf } from '../sql/spans';
import { splitSql, type SqlPart } from '../sql/split';
import { readExactText } from './text';

export type Direction = 'up' | 'down';

/** One direction of a SQL file. */
export interface SqlScript {
  statements: SqlPart[];
  transaction?: false;
}

type Marker = Direction | 'statement' | 'statement end' | 'unsupported' | 'unclear';

// dbmate; goose and sql-migrate; node-pg-migrate; MyBatis; tern; Play; node-sqlite.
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

interface Section {
  direction: Direction;
  start: number;
  end?: number;
  isOneStatement: boolean;
}

/**
 * Gives nothing where the file has no such part.
 * @param unmarked is the direction of what stands before any marker.
 */
export function readSqlFile(
  path: string,
  dialect: Dialect,
  direction: Direction,
  unmarked: Direction,
): SqlScript | undefined {
  let sql = readExactText(path, 'kept');
  // A file that an old Mac saved. MySQL would take all of it for its first comment.
  if (!sql.includes('\n') && /(?:--|#).*\r/.test(sql)) sql = sql.replaceAll('\r', '\n');
  const lineOf = (at: number): number => sql.slice(0, at).split('\n').length;
  const sections: Section[] = [{ direction: unmarked, start: 0, isOneStatement: false }];
  let optsOut = false;
  let unclear: number | undefined;

  for (const { words, start, end } of commentLines(sql, dialect)) {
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

  const statements = sections.flatMap(({ start, end, isOneStatement, ...section }) => {
    if (section.direction !== direction) return [];
    const text = sql.slice(start, end);
    const parts = [...splitSql(text, dialect, lineOf(start))];
    return isOneStatement && parts.length > 1 && dialect === 'mysql' ? [{ ...parts[0]!, text }] : parts;
  });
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

/** What another tool, or the dump's own client, would have read differently. */
export function refuseMisreading(name: string, statements: SqlPart[], { database }: Books): void {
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

/** The comments that have a line to themselves, in lower case and without their dashes. */
function* commentLines(sql: string, dialect: Dialect): Generator<{ words: string; start: number; end: number }> {
  for (const { kind, start, end } of spansOf(sql, dialect)) {
    if (kind !== 'comment' || end - start > 200 || sql.slice(sql.lastIndexOf('\n', start) + 1, start).trim()) continue;
    yield {
      words: sql
        .slice(start, end)
        .toLowerCase()
        .replace(/^[-#/*=\s]*?(?=\/\/ ?@|[^-#/*=\s])|[-*/=:\s]+$/g, ''),
      start,
      end,
    };
  }
}

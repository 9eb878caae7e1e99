import type { Sequelize } from 'sequelize';
import type { Dialect } from '../base/dialect';
import { driverErrorOf, fieldOf } from '../base/errors';
import type { Piece } from '../sql/batches';
import { combine } from '../sql/facts';
import type { QueryParser } from '../sql/query-parser';
import { splitSql } from '../sql/split';
import { isLong, type Statement } from '../sql/statement';
import { lineAt } from './text';

/** What the runner gives Sequelize in place of a connection. It also takes statements that are split already. */
export interface TakesStatements {
  parser: QueryParser;
  send(statement: Statement): Promise<unknown>;
  /** Whether these INSERTs can be sent as one query with the same effect as sending them one by one. */
  takesBatch(statement: Statement): Promise<boolean>;
}

// Bulk pieces bypass Sequelize, and go straight to the connection. Sequelize would copy a long text several times, and
// would double the time that each of many short statements takes.
const isBulk = ({ run, copyData, text }: Piece): boolean => !!run || copyData !== undefined || isLong(text);

/** Sends a SQL file's statements. An error gets the line, and the text, of the one that failed. */
export async function sendSql(sequelize: Sequelize, pieces: Piece[], path: string, dialect: Dialect): Promise<void> {
  const manager = sequelize.connectionManager as unknown as {
    getConnection(options: object): Promise<TakesStatements>;
  };
  const connection = await manager.getConnection({ logging: false });
  const { parser } = connection;
  const { dialectOptions } = fieldOf(sequelize, 'options') as { dialectOptions?: { prependSearchPath?: boolean } };
  // With prependSearchPath, Sequelize sets the search path before each query. Bulk pieces bypass Sequelize, so a
  // trivial query goes through it first, to set the path for them.
  if (dialectOptions?.prependSearchPath && pieces.some(isBulk)) await sequelize.query('SELECT 1');

  for (const piece of pieces) {
    const { run, copyData } = piece;
    const singly = (): Piece[] =>
      [...splitSql(piece.text, dialect)].map((part) => ({ ...part, line: piece.line + part.line - 1 }));
    const facts = run?.samples && combine(run.samples.map((sample) => parser.statementOf(sample).facts));
    const batch = facts && { text: piece.text, facts, batched: run.statements };
    if (batch && (await connection.takesBatch(batch))) {
      await connection.send(batch).catch((error: Error) => blame(error, culpritAmong(singly(), error), path));
      continue;
    }
    for (const part of run ? singly() : [piece]) {
      const sending = isBulk(piece)
        ? connection.send(Object.assign(parser.statementOf(part), { copyData }))
        : sequelize.query(part.text);
      await sending.catch((error: Error) => blame(error, part, path));
    }
  }
}

function blame(error: Error, piece: Piece, path: string): never {
  const cause = Object.assign(driverErrorOf(error) as Error, { sql: piece.text });
  error.stack = `    at ${path}:${piece.line + lineWithin(piece, cause) - 1}`;
  throw error;
}

/** The line of a statement at which the server points, or else its first. */
function lineWithin({ text, copyData }: Piece, error: Error): number {
  const row = copyData && /^COPY .*?, \S+ (\d+)/m.exec(String(fieldOf(error, 'where')))?.[1];
  if (row) return lineAt(text, text.length) + Number(row);
  const inBlock = /inline_code_block \S+ (\d+)/.exec(String(fieldOf(error, 'where')))?.[1];
  let position = Number(fieldOf(error, 'position'));
  if (!position && inBlock) return lineAt(text, text.search(/[$']/)) + Number(inBlock) - 1;
  if (!position) return Number(/ near '[^]*' at line (\d+)$/.exec(error.message)?.[1] ?? 1);
  let line = 1;
  // By character, as the server counts.
  for (const character of text) {
    if (--position === 0) break;
    if (character === '\n') line++;
  }
  return line;
}

/**
 * Finds the statement that failed among several that were sent as one query. PostgreSQL parses the whole query before
 * it runs any of it. So either the error has a position in the text, or the number of statements that had finished
 * identifies the one that failed.
 */
function culpritAmong(parts: Piece[], error: Error): Piece {
  let position = Number(fieldOf(error, 'position'));
  if (!position) return parts[Number(fieldOf(error, 'finishedStatements'))] ?? parts[0]!;
  for (const part of parts) {
    // The server counts characters, whereas a JavaScript string counts UTF-16 units, of which an emoji takes two.
    const characters = [...part.text].length;
    if (position <= part.start + characters + 1) {
      Object.assign(error, { position: String(position - part.start) });
      return part;
    }
    position += part.text.length - characters;
  }
  return parts.at(-1)!;
}

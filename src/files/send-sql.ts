import type { Sequelize } from 'sequelize';
import type { Dialect } from '../base/dialect';
import { driverErrorOf, fieldOf } from '../base/errors';
import type { Piece } from '../sql/batches';
import { splitSql } from '../sql/split';
import { isLong, type Statement, statementOf } from '../sql/statement';

/** What the runner gives Sequelize in place of a connection. */
export interface TakesStatements {
  /** For a statement that is split already. */
  send(statement: Statement): Promise<unknown>;
}

interface Sending {
  path: string;
  dialect: Dialect;
  /** Whether a batch may go out as one query. */
  joins: boolean;
}

/** Sends a SQL file's statements. An error gets the line, and the text, of the one that failed. */
export async function sendSql(sequelize: Sequelize, pieces: Piece[], { path, dialect, joins }: Sending): Promise<void> {
  const manager = sequelize.connectionManager as unknown as {
    getConnection(options: object): Promise<TakesStatements>;
  };
  const connection = await manager.getConnection({ logging: false });
  const isBulk = ({ batched, copyData, text }: Piece): boolean => !!batched || copyData !== undefined || isLong(text);
  // Sequelize sets that search path with each query, and bulk passes it by: it would copy the text several times.
  if (fieldOf(fieldOf(fieldOf(sequelize, 'options'), 'dialectOptions'), 'prependSearchPath') && pieces.some(isBulk)) {
    await sequelize.query('SELECT 1');
  }

  for (const piece of pieces) {
    const { batched, copyData } = piece;
    const parts = (): Piece[] =>
      [...splitSql(piece.text, dialect)].map((part) => ({ ...part, line: piece.line + part.line - 1 }));
    for (const part of batched && !joins ? parts() : [piece]) {
      const whole = part.batched && { batched, multiple: true };
      try {
        if (isBulk(piece)) await connection.send({ ...statementOf(part), copyData, ...whole });
        else await sequelize.query(part.text);
      } catch (error) {
        const { text, line } = whole ? culpritAmong(parts(), error) : part;
        const row = /^COPY .*?, \S+ (\d+)/m.exec(copyData === undefined ? '' : String(fieldOf(error, 'where')))?.[1];
        Object.assign(driverErrorOf(error) as object, { sql: text });
        (error as Error).stack = `    at ${path}:${row ? line + text.split('\n').length - 1 + Number(row) : line}`;
        throw error;
      }
    }
  }
}

/** The server parses a whole query before it runs any of it, and then runs it in order. */
function culpritAmong(parts: Piece[], error: unknown): Piece {
  const finished = Number(fieldOf(error, 'finishedStatements') ?? 0);
  let position = Number(fieldOf(error, 'position'));
  if (!position) return parts[finished] ?? parts[0]!;
  // It counts characters, of which some are two in a string here.
  const culprit = parts.find(({ start, text }) => {
    position += text.length - [...text].length;
    return position <= start + text.length + 1;
  });
  const found = culprit ?? parts.at(-1)!;
  Object.assign(error as object, {
    position: String(Math.max(position - found.start - (found.text.length - [...found.text].length), 1)),
  });
  return found;
}

import { type Books, mentionsBooks } from './books';
import type { SqlPart } from './split';
import { isPlainInsert, shapeOf } from './statement';

// So that a short file is sent, counted and resumed statement by statement.
const SENT_SINGLY = 50;
const BATCH_LENGTH = 64_000;
// With anything else, such as a DELIMITER, the two would not split again as they did.
const PLAIN_GAP = /^\s*;\s*(?:--[^\n]*\n\s*)*$/;

/** A statement, or a run of INSERTs with their distinct codes. */
export interface Piece extends SqlPart {
  batched?: number;
}

/** Collects the statements of a text. Runs of plain INSERTs become one piece, which costs no more than one statement. */
export class Batches {
  readonly pieces: Piece[] = [];
  private inserts = 0;
  private open?: { piece: Piece; codes: Set<string> };

  constructor(
    private readonly sql: string,
    private readonly books: Books,
  ) {}

  add(part: SqlPart): void {
    const { text, start } = part;
    const code = text.length < BATCH_LENGTH ? shapeOf(part.code) : '';
    const isInsert = this.open?.codes.has(code) || (isPlainInsert(code) && !/\breturning\b/.test(code));
    if (!isInsert || ++this.inserts <= SENT_SINGLY || mentionsBooks(part, this.books)) {
      this.open = undefined;
      this.pieces.push(part);
    } else if (this.open && this.canJoin(this.open.piece, part)) {
      const { piece, codes } = this.open;
      if (!codes.has(code)) piece.code += `;${code}`;
      codes.add(code);
      piece.text = this.sql.slice(piece.start, start + text.length);
      piece.batched!++;
    } else {
      this.open = { piece: { ...part, code, batched: 1 }, codes: new Set([code]) };
      this.pieces.push(this.open.piece);
    }
  }

  private canJoin(piece: Piece, next: SqlPart): boolean {
    const end = piece.start + piece.text.length;
    return (
      next.start + next.text.length - piece.start <= BATCH_LENGTH && PLAIN_GAP.test(this.sql.slice(end, next.start))
    );
  }
}

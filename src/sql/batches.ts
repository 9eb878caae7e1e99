import { insertsOnlyValues, withoutNumbers } from './condensed';
import { type MetadataTables, mentionsMetadataTables } from './metadata-tables';
import type { SqlPart } from './split';

// A short file gains nothing.
const SENT_SINGLY = 50;
const BATCH_LENGTH = 64_000;
const WRITES_ROWS = /^(?:insert|replace|update|delete)\b/;
// With anything else, such as a DELIMITER, the two would not split again as they did.
const PLAIN_GAP = /^\s*;\s*(?:--[^\n]*\n\s*)*$/;

/** A statement, or a run of them that write rows. */
export interface Piece extends SqlPart {
  run?: {
    statements: number;
    /** Where they are all plain INSERTs, which may go out as one query: one of each table and form. */
    samples?: SqlPart[];
  };
}

/** Collects the statements of a text. A run of writes becomes one piece, which takes no more memory than one statement. */
export class Batches {
  readonly pieces: Piece[] = [];
  private writes = 0;
  private open?: { piece: Required<Pick<Piece, 'run'>> & Piece; forms: Set<string> };

  constructor(
    private readonly sql: string,
    private readonly tables: MetadataTables,
  ) {}

  add(part: SqlPart): void {
    const { text, start } = part;
    const isWrite = text.length < BATCH_LENGTH && WRITES_ROWS.test(part.code);
    if (!isWrite || ++this.writes <= SENT_SINGLY || mentionsMetadataTables(text, this.tables)) {
      this.open = undefined;
      this.pieces.push(part);
      return;
    }
    if (!this.open || !this.canJoin(this.open.piece, part)) {
      this.open = { piece: { ...part, code: '', run: { statements: 0, samples: [] } }, forms: new Set() };
      this.pieces.push(this.open.piece);
    }
    const { piece, forms } = this.open;
    piece.text = this.sql.slice(piece.start, start + text.length);
    piece.run.statements++;
    // The code has no quoted names, so the table's is taken from the text.
    const form = text.slice(0, text.indexOf('(')) + withoutNumbers(part.code);
    if (!piece.run.samples || forms.has(form)) return;
    forms.add(form);
    if (insertsOnlyValues(part.code) && !/\breturning\b/.test(part.code)) piece.run.samples.push(part);
    else piece.run.samples = undefined;
  }

  private canJoin({ start, text }: Piece, next: SqlPart): boolean {
    return text.length < BATCH_LENGTH && PLAIN_GAP.test(this.sql.slice(start + text.length, next.start));
  }
}

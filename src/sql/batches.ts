import { insertsOnlyValues, withoutNumbers } from './condensed';
import { type MetadataTables, mentionsMetadataTables } from './metadata-tables';
import type { SqlPart } from './split';

// A file's first writes are not batched, since a short file would gain nothing from it.
const SENT_SINGLY = 50;
const BATCH_LENGTH = 64_000;
const WRITES_ROWS = /^(?:insert|replace|update|delete)\b/;
// What may stand between two statements of a run. A run is split again when its statements are sent singly, and with
// anything else in the gap, such as a DELIMITER command, that would not give the same statements.
const PLAIN_GAP = /^\s*;\s*(?:--[^\n]*\n\s*)*$/;

/** One statement, or a run of consecutive statements that write rows. */
export interface Piece extends SqlPart {
  run?: {
    statements: number;
    /**
     * One statement for each table and form of INSERT in the run, from which the run's facts are worked out. It is set
     * only if all the statements are plain INSERTs, which may be sent as one query.
     */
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
    // `part.code` has its quoted names emptied, so the table's name is taken from the text.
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

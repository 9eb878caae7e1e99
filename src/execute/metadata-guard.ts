import { shorten } from '../base/errors';
import type { Log } from '../log/log';
import { type MetadataTables, changesJournal, mentionsMetadataTables } from '../sql/metadata-tables';
import { canWrite, type Statement } from '../sql/statement';

/** Follows what one file does to the history and the journal. */
export class MetadataGuard {
  /** It has sent more than reads and schema changes, and a trigger or routine can reach any table. */
  private hasChangedRows = false;

  /** @param wereMet is whether the file may have written its own history row, or dropped the tables. */
  constructor(
    private readonly log: Log,
    private readonly books: MetadataTables,
    private readonly migration: string,
    public wereMet: boolean,
  ) {}

  get mayHaveChanged(): boolean {
    return this.wereMet || this.hasChangedRows;
  }

  /** Whether a statement of the file's is to be sent at all. */
  admits(statement: Statement): boolean {
    const { books, migration } = this;
    this.hasChangedRows ||= statement.kind === 'rows' || statement.kind === 'other';
    if (!canWrite(statement) || !mentionsMetadataTables(statement, books)) return true;
    this.wereMet = true;
    if (statement.multiple || !changesJournal(statement, books)) return true;
    const message = `Passed over a statement of ${migration} that changes Lockstep's own table.`;
    this.log.warn('statement.passed-over', message, { migration, statement: shorten(statement.text, 300) });
    return false;
  }
}

import { shorten } from '../base/errors';
import type { Connection } from '../database/connection';
import type { Tables } from '../database/engine';
import type { Log } from '../log/log';
import { blocksWrites, canWrite, type Facts, runsCode, type TableName } from '../sql/facts';
import { isOwnTable, mentionsMetadataTables } from '../sql/metadata-tables';
import type { Statement } from '../sql/statement';

/** Follows what one file does to the history and the journal. */
export class MetadataGuard {
  /** The file may have changed rows, and through a trigger or a routine that can reach any table, even the history. */
  private hasChangedRows = false;
  private hasRunCode = false;

  /** @param wereMet is whether the file may have written its own history row, or dropped the tables. */
  constructor(
    private readonly log: Log,
    private readonly tables: Tables,
    private readonly migration: string,
    public wereMet: boolean,
  ) {}

  get mayHaveChanged(): boolean {
    return this.wereMet || this.hasChangedRows;
  }

  /**
   * Notes what a statement may do, and gives false if it must not be sent. A file that loops over all tables also
   * reaches Lockstep's own, which are not there under sequelize-cli, so a statement that changes one is passed over.
   */
  admits({ text, facts, parts }: Statement): boolean {
    const { migration } = this;
    this.hasChangedRows ||= facts.kind === 'rows' || facts.kind === 'other';
    this.hasRunCode ||= runsCode(facts);
    if (!canWrite(facts)) return true;
    const isMentioned = mentionsMetadataTables(text, this.tables);
    this.wereMet ||= isMentioned || facts.removes.some(({ table }) => table === '*');
    const changed = [...facts.writes, ...facts.creates, ...facts.locks.filter(blocksWrites).map(({ table }) => table)];
    const isAlone = !parts && !facts.isBlock && facts.removes.every(({ table }) => table === changed[0]?.name);
    if (!isMentioned || !isAlone || !changed[0] || !this.isOurs(changed[0])) return true;
    const message = `Passed over a statement of ${migration} that changes Lockstep's own table.`;
    this.log.warn('statement.passed-over', message, { migration, statement: shorten(text, 300) });
    return false;
  }

  /**
   * Moves a statement that drops the history or the journal outside Lockstep's transactions, since a transaction that
   * had dropped them could not take the mark or the history row.
   */
  withDrops(facts: Facts): Facts {
    const { historyName, schema } = this.tables;
    const dropsHistory =
      facts.kind === 'schema' && facts.removes.some(({ table, column }) => table === historyName && !column);
    const dropsSchema = facts.dropsSchemas?.some((name) => name === schema || name === 'lockstep');
    return dropsHistory || dropsSchema ? { ...facts, outside: 'it drops the history or the journal' } : facts;
  }

  /**
   * Call this before writing to the journal. A loop over all tables inside a block or a procedure, which `admits`
   * cannot see, may have added a required column to it.
   */
  async repairJournal(connection: Connection): Promise<void> {
    if (this.hasRunCode) await this.tables.repairJournal(connection);
  }

  private isOurs({ schema, name }: TableName): boolean {
    const isHere = !schema || !this.tables.schema || [this.tables.schema, 'lockstep'].includes(schema);
    return isHere && isOwnTable(schema, name.toLowerCase());
  }
}

import { canWrite, type Facts } from '../../../sql/facts';
import type { Statement } from '../../../sql/statement';

/** What a statement, or one of its clauses, does. */
export type Act =
  // To rows.
  | 'insert'
  | 'delete'
  | 'delete-all'
  | 'truncate'
  | 'count'
  | 'take-no-rows'
  // To a table as a whole.
  | 'drop'
  | 'repack'
  | 'reindex'
  | 'fill-view'
  | 'refresh-view'
  | 'create-trigger'
  | 'drop-index'
  | 'attach-partition'
  | 'detach-partition'
  | 'empty-partitions'
  | 'move-partitions'
  // To its columns and constraints.
  | 'add'
  | 'add-stored'
  | 'add-counter'
  | 'add-default'
  | 'add-check'
  | 'add-foreign-key'
  | 'change-primary-key'
  | 'change-type'
  | 'change-collation'
  | 'change-values'
  | 'validate'
  | 'alter-domain'
  | 'rename-value'
  // How MySQL is to go about it.
  | 'alter-online'
  | 'choose-algorithm'
  | 'ask-for-copy'
  | 'ask-for-lock'
  | 'lock-tables'
  | 'ignore-errors'
  | 'relax-mode'
  // Beyond the tables.
  | 'make-login-or-database'
  | 'drop-database'
  | 'drop-versioning'
  | 'set-sequence'
  | 'revoke'
  | 'set-for-others';

/** One clause of an ALTER TABLE that changes a column. */
export interface ColumnChange {
  column: string;
  /** MySQL's MODIFY and CHANGE define the column anew. */
  verb: 'alter' | 'modify' | 'change';
  namesCollation: boolean;
  dropsDefault: boolean;
  /**
   * PostgreSQL's USING expression. `cuts` is true if it has a cast or a function that shortens text, such as left().
   */
  using?: { columns: string[]; multiplies: boolean; cuts: boolean };
}

/**
 * One statement of a query, or of a block or routine that the query runs. It has the core's facts, and the details that
 * only the rules of a rehearsal need. Names are in lower case.
 */
export interface Part {
  facts: Facts;
  acts: Act[];
  /** The sequence, role or database that it is about, as it is written. */
  subject?: string;
  /** On MySQL: every name and string in the statement. The rules look for logins, partitions and tables among them. */
  mentions?: string[];
  /** The names of the objects that it creates with IF NOT EXISTS. */
  ifNotExists?: string[];
  renamedColumns?: [from: string, to: string][];
  columnChanges?: ColumnChange[];
}

/** Each engine's reader takes a query apart with the core's own parser or tokenizer. */
export type ReadParts = (query: Pick<Statement, 'text' | 'facts' | 'parts'>) => Part[];

export function does(parts: Part | Part[], ...acts: Act[]): boolean {
  return [parts].flat().some((part) => part.acts.some((act) => acts.includes(act)));
}

export function namesOf(tables: Facts['reads']): string[] {
  return tables.map(({ name }) => name.toLowerCase());
}

export function tablesNamedIn({ facts: { reads, writes, creates, locks } }: Part): string[] {
  return namesOf([...writes, ...creates, ...locks.map(({ table }) => table), ...reads]);
}

/** Whether the statement writes rows from those that it reads, so that its time grows with the size of the tables. */
export function movesRows({ facts }: Part): boolean {
  return canWrite(facts) && facts.reads.length > 0 && facts.writes.length + facts.creates.length > 0;
}

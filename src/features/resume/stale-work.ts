import { type Facts, isAmong, readsWhatIsRemoved, type Removal, type TableName } from '../../sql/facts';
import { onlyMovesSequences } from './answers';

/**
 * The work on rows that a failed run had finished. The application has gone on since, so there may be rows that it has
 * not seen: where it copied a column, the rest of the file must not drop the original.
 */
export class StaleWork {
  /** It may have read any table, as through a routine or a view. */
  mayHaveReadAny = false;
  private readonly finished = new Set<Facts>();

  get isEmpty(): boolean {
    return !this.mayHaveReadAny && this.finished.size === 0;
  }

  /** The tables and views that it names. */
  get reads(): TableName[] {
    return [...this.finished].flatMap(({ reads }) => reads);
  }

  /** For a change that had committed. */
  skipped(facts: Facts): void {
    this.mayHaveReadAny ||= Boolean(facts.isOpaque) || (facts.calls.length > 0 && !onlyMovesSequences(facts));
    if (facts.reads.length) this.finished.add(facts);
    // A change of type whose USING reads other columns is a copy of them.
    else if (facts.removes.length && facts.columns.length) {
      this.finished.add({ ...facts, reads: facts.locks.map(({ table }) => table) });
    }
  }

  /** Why a remaining statement must not be sent. */
  objectionTo(facts: Facts): string | undefined {
    if (this.isEmpty) return undefined;
    const removal = [...facts.removes, ...this.overwritesBy(facts), ...this.deletionsBy(facts)].find((one) =>
      this.hasRead(one),
    );
    const name = removal && [removal.table, removal.column].filter((part) => part && part !== '*').join('.');
    const runsUnreadCode = facts.isOpaque && (facts.isBlock ?? facts.mayCommit);
    if (!removal && !runsUnreadCode) return undefined;
    const would = name
      ? `would drop, rename, empty or overwrite ${name}, which`
      : 'could drop, rename, empty or overwrite what';
    return `it ${would} the failed run had read, and rows may have come or changed since`;
  }

  private hasRead(removal: Removal): boolean {
    return this.mayHaveReadAny || [...this.finished].some((work) => readsWhatIsRemoved(work, removal));
  }

  /** An UPDATE counts where it sets a column that the finished work has read without setting it, as a copy does. */
  private overwritesBy({ writes, assigns }: Facts): Removal[] {
    const wasCopied = (removal: Removal): boolean =>
      [...this.finished].some((work) => readsWhatIsRemoved(work, removal) && !work.assigns.includes(removal.column!));
    return writes.flatMap(({ name: table }) => assigns.map((column) => ({ table, column }))).filter(wasCopied);
  }

  /**
   * A DELETE or an upsert counts where the finished work has marked the rows to keep. After a copy it counts whatever its
   * table is, since a foreign key or a trigger may carry it to the original.
   */
  private deletionsBy({ discardsRows, writes, columns }: Facts): Removal[] {
    const isCopy = (work: Facts): boolean =>
      work.writes.length > 1 || work.reads.some(({ name }) => !isAmong(work.writes, name));
    const marksRows = (work: Facts): boolean =>
      writes.some(({ name }) => isAmong(work.reads, name)) && work.assigns.some((column) => columns.includes(column));
    const isAtRisk = this.mayHaveReadAny || [...this.finished].some((work) => isCopy(work) || marksRows(work));
    return discardsRows && isAtRisk ? [...writes.map(({ name }) => ({ table: name })), { table: '*' }] : [];
  }
}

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

  /** The tables and views that it names. */
  get reads(): TableName[] {
    return [...this.finished].flatMap(({ reads }) => reads);
  }

  /** For a change that had committed. */
  skipped(facts: Facts): void {
    this.mayHaveReadAny ||= Boolean(facts.isOpaque) || (facts.calls.length > 0 && !onlyMovesSequences(facts));
    if (facts.reads.length) this.finished.add(facts);
  }

  /** Why a remaining statement must not be sent. */
  objectionTo(facts: Facts): string | undefined {
    if (!this.mayHaveReadAny && this.finished.size === 0) return undefined;
    const removal = [...facts.removes, ...this.overwritesBy(facts), ...this.deletionsBy(facts)].find((one) =>
      this.hasRead(one),
    );
    const name = removal && [removal.table, removal.column].filter((part) => part && part !== '*').join('.');
    const runsUnreadCode = facts.isOpaque && (facts.isBlock ?? facts.mayCommit);
    if (!removal && !runsUnreadCode) return undefined;
    const would = name ? `would drop, rename, empty or overwrite ${name}, which` : 'could drop, rename or empty what';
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

  /** A DELETE of some rows counts too, where the finished work has copied rows from that table, or marked those to keep. */
  private deletionsBy({ isDelete, writes, columns }: Facts): Removal[] {
    const reliesOn = (work: Facts, table: string): boolean =>
      !isAmong(work.writes, table) || work.writes.length > 1 || work.assigns.some((column) => columns.includes(column));
    const isAtRisk = ({ name }: TableName): boolean =>
      this.mayHaveReadAny || [...this.finished].some((work) => isAmong(work.reads, name) && reliesOn(work, name));
    return isDelete ? writes.filter(isAtRisk).map(({ name }) => ({ table: name })) : [];
  }
}

import { canWrite, type Facts, isAmong, type Removal, type TableName } from '../../sql/facts';
import { onlyMovesSequences } from './answers';

/**
 * The work on rows that a failed run had finished. The application has gone on since, so there may be rows that it has
 * not seen: where it copied a column, the rest of the file must not drop the original. So a statement is let through
 * only where its text shows all that it takes away, and the finished work has read none of that.
 */
export class StaleWork {
  /** The finished work may have read any table, as through a routine or a view. */
  mayHaveReadAny = false;
  private readonly finished = new Set<Facts>();

  get isEmpty(): boolean {
    return !this.mayHaveReadAny && this.finished.size === 0;
  }

  /** The tables and views that the finished statements read by name. */
  get reads(): TableName[] {
    return [...this.finished].flatMap(({ reads }) => reads);
  }

  /** Notes a change that the failed run had committed, and that the resume skips. */
  skipped(facts: Facts): void {
    this.mayHaveReadAny ||= hidesWork(facts);
    if (facts.reads.length) this.finished.add(facts);
    // A change of type whose USING reads other columns is a copy of them.
    else if (facts.removes.length && facts.columns.length) {
      this.finished.add({ ...facts, reads: facts.locks.map(({ table }) => table) });
    }
  }

  /** Why a remaining statement must not be sent. */
  objectionTo(facts: Facts): string | undefined {
    if (this.isEmpty || !canWrite(facts)) return undefined;
    const since = 'the failed run had read, and rows may have come or changed since';
    const finished = [...this.finished];
    const isListed = facts.onlyDeletes
      ? !this.mayHaveReadAny && finished.every((work) => hasNoBearingOn(facts, work))
      : facts.keepsOtherValues;
    if (!isListed || hidesWork(facts)) return `it could remove or overwrite what ${since}`;

    const overwritten = facts.writes.flatMap(({ name: table }) => facts.assigns.map((column) => ({ table, column })));
    // Work that set one column from its own values has made no copy of them.
    const copiers = ({ column }: Removal): Facts[] => finished.filter(({ assigns }) => assigns.join() !== column);
    const loss =
      facts.removes.find((removal) => this.isReadBy(finished, removal)) ??
      overwritten.find((removal) => this.isReadBy(copiers(removal), removal));
    const name = loss?.table === '*' ? 'tables' : [loss?.table, loss?.column].filter(Boolean).join('.');
    return loss && `it would drop, rename, empty or overwrite ${name}, which ${since}`;
  }

  private isReadBy(work: Facts[], { table, column }: Removal): boolean {
    const readsIt = ({ reads, columns }: Facts): boolean =>
      isAmong(reads, table) && (!column || columns.includes(column) || columns.includes('*'));
    return this.mayHaveReadAny || table === '*' || work.some(readsIt);
  }
}

/**
 * Whether a DELETE is safe after this finished statement. It is if that statement stayed within one table, and set no
 * column by which the DELETE picks its rows.
 */
function hasNoBearingOn({ columns }: Facts, { reads, writes, assigns }: Facts): boolean {
  const isWithinTable = writes.length === 1 && reads.every(({ name }) => isAmong(writes, name));
  return isWithinTable && !columns.some((column) => column === '*' || assigns.includes(column));
}

function hidesWork(facts: Facts): boolean {
  return Boolean(facts.isOpaque) || (facts.calls.length > 0 && !onlyMovesSequences(facts));
}

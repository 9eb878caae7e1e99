import type { Settings } from '../config/settings';
import type { Query, SessionDriver, Wait } from '../database/session-driver';
import { blocksWrites, type Facts, runsCode, type TableName } from '../sql/facts';

/**
 * Decides how a query waits for a table. Stepping out of the queue lets the application through, which is harmless
 * unless the run has worked on that table's rows: a row written between a copy and a swap would be lost. So a schema
 * change steps out only where it is known that the run has not.
 */
export class Waiting {
  /** In lower case, and for the whole run, since a copy may be in one file and its swap in the next. */
  private readonly touched = new Set<string>();
  private mayHaveTouchedAny = false;
  /** The catalog has yet to say whether these lead to other tables. */
  private unchecked = { reads: new Map<string, TableName>(), writes: new Map<string, TableName>() };

  constructor(private readonly settings: Settings) {}

  nextFile(): void {
    this.mayHaveTouchedAny = false;
    this.unchecked = { reads: new Map(), writes: new Map() };
  }

  /** For a query that is about to be sent. */
  note(facts: Facts): void {
    this.mayHaveTouchedAny ||= runsCode(facts);
    for (const use of ['reads', 'writes'] as const) {
      for (const table of facts[use]) {
        this.touched.add(table.name.toLowerCase());
        this.unchecked[use].set(`${table.schema}.${table.name}`, table);
      }
    }
    for (const { table, newName } of facts.locks) {
      if (newName && this.touched.has(table.name.toLowerCase())) this.touched.add(newName.toLowerCase());
    }
  }

  /** Gives nothing for a query that nobody queues behind, or for which the file or the settings want no limit. */
  async waitFor(query: Query, driver: SessionDriver, isRetry: boolean): Promise<Wait | undefined> {
    const { ddlLockTimeout, ddlRetryFor } = this.settings;
    const { kind, locks, reads, writes, concurrent, isOpaque, catchesErrors, catchesCancel } = query.facts;
    if ((kind !== 'schema' && locks.length === 0 && !isOpaque) || concurrent) return undefined;
    if (query.hasOwnLimit || !ddlLockTimeout || driver.status === 'failed') return undefined;

    const isRepeatable = !query.cannotStepOut && !catchesCancel && kind !== 'other';
    const onlyLocks = reads.length + writes.length === 0 && !runsCode(query.facts);
    const stepsOut = isRepeatable && onlyLocks && !(await this.hasTouched(query.facts, driver));
    return {
      stepsOut,
      enforcedBy: onlyLocks && !catchesErrors ? 'server' : 'monitor',
      limitMs: stepsOut ? driver.stepOutAfterMs(isRetry) : ddlLockTimeout + ddlRetryFor,
    };
  }

  private async hasTouched({ locks, removes }: Facts, driver: SessionDriver): Promise<boolean> {
    const names = [...locks.filter(blocksWrites).map(({ table }) => table.name), ...removes.map(({ table }) => table)];
    const { reads, writes } = this.unchecked;
    // The catalog is asked now, before this change can drop or rename what it is asked about.
    if (!this.mayHaveTouchedAny && reads.size + writes.size > 0) {
      this.unchecked = { reads: new Map(), writes: new Map() };
      this.mayHaveTouchedAny = await driver.leadElsewhere([...reads.values()], [...writes.values()]);
    }
    const isTouched = (name: string): boolean =>
      name === '*' ? this.touched.size > 0 : this.touched.has(name.toLowerCase());
    return names.some((name) => this.mayHaveTouchedAny || isTouched(name));
  }
}

import type { Settings } from '../config/settings';
import type { Query, SessionDriver, Wait } from '../database/session-driver';
import { blocksWrites, type Facts, runsCode, type TableName } from '../sql/facts';

/** Whether some queries may have got to the rows of any table at all, through a routine, a view or a trigger. */
class IndirectUse {
  isCertain = false;
  /** The catalog has yet to say whether these lead to other tables. */
  readonly unchecked = { reads: new Map<string, TableName>(), writes: new Map<string, TableName>() };

  add({ reads, writes }: Pick<Facts, 'reads' | 'writes'>, isCertain: boolean): void {
    this.isCertain ||= isCertain;
    for (const table of reads) this.unchecked.reads.set(`${table.schema}.${table.name}`, table);
    for (const table of writes) this.unchecked.writes.set(`${table.schema}.${table.name}`, table);
  }

  takeUnchecked(): Pick<Facts, 'reads' | 'writes'> {
    const { reads, writes } = this.unchecked;
    const taken = { reads: [...reads.values()], writes: [...writes.values()] };
    reads.clear();
    writes.clear();
    return taken;
  }

  async isPossible(driver: SessionDriver): Promise<boolean> {
    const { reads, writes } = this.takeUnchecked();
    if (!this.isCertain && reads.length + writes.length > 0) this.isCertain = await driver.leadElsewhere(reads, writes);
    return this.isCertain;
  }
}

/**
 * Decides how a query waits for a table. Stepping out of the queue lets the application through, which is harmless
 * unless the run has worked on that table's rows: a row written between a copy and a swap would be lost. So a schema
 * change steps out only where it is known that the run has not.
 */
export class Waiting {
  /** In lower case, and for the whole run, since a copy may be in one file and its swap in the next. */
  private readonly touched = new Set<string>();
  private inThisFile = new IndirectUse();
  private readonly inEarlierFiles = new IndirectUse();

  constructor(private readonly settings: Settings) {}

  nextFile(): void {
    this.inEarlierFiles.add(this.inThisFile.takeUnchecked(), this.inThisFile.isCertain);
    this.inThisFile = new IndirectUse();
  }

  /** For a query that is about to be sent. */
  note(facts: Facts): void {
    this.inThisFile.add(facts, runsCode(facts));
    for (const { name } of [...facts.reads, ...facts.writes]) this.touched.add(name.toLowerCase());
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
      enforcedBy: onlyLocks && !catchesErrors && !query.cannotStepOut ? 'server' : 'monitor',
      limitMs: stepsOut ? driver.stepOutAfterMs(isRetry) : ddlLockTimeout + ddlRetryFor,
    };
  }

  private async hasTouched({ locks, removes }: Facts, driver: SessionDriver): Promise<boolean> {
    const names = [...locks.filter(blocksWrites).map(({ table }) => table.name), ...removes.map(({ table }) => table)];
    if (names.some((name) => (name === '*' ? this.touched.size > 0 : this.touched.has(name.toLowerCase())))) {
      return true;
    }
    if (names.length > 0 && (await this.inThisFile.isPossible(driver))) return true;
    // Only a change that removes something can lose rows, so an earlier file's routine holds up no other.
    return removes.length > 0 && this.inEarlierFiles.isPossible(driver);
  }
}

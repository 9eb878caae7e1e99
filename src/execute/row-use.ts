import type { SessionDriver } from '../database/session-driver';
import { blocksWrites, type Facts, runsCode, type TableName } from '../sql/facts';

/** Tracks whether queries may have reached tables that they do not name, through a routine, a view or a trigger. */
class IndirectUse {
  isCertain = false;
  /** The tables for which the catalog has not yet been asked whether they lead to others. */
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

/** The tables whose rows a run has used. It spans the run, since a copy may be in one file and its swap in the next. */
export class RowUse {
  /** The tables whose rows were read or written. The names are in lower case, like those in `read`. */
  private readonly touched = new Set<string>();
  /** Any read of a table's rows counts as a copy, since the file can write them elsewhere in its next query. */
  private readonly read = { inThisFile: new Set<string>(), inEarlierFiles: new Set<string>() };
  private inThisFile = new IndirectUse();
  private readonly inEarlierFiles = new IndirectUse();

  /** @param hasOwnConnection is whether the file may use any table over a connection that Lockstep does not see. */
  nextFile(hasOwnConnection: boolean): void {
    this.inEarlierFiles.add(this.inThisFile.takeUnchecked(), this.inThisFile.isCertain);
    this.inThisFile = new IndirectUse();
    this.inThisFile.isCertain = hasOwnConnection;
    for (const name of this.read.inThisFile) this.read.inEarlierFiles.add(name);
    this.read.inThisFile.clear();
  }

  note(facts: Facts): void {
    this.inThisFile.add(facts, runsCode(facts));
    for (const { name } of facts.reads) this.read.inThisFile.add(name.toLowerCase());
    for (const { name } of [...facts.reads, ...facts.writes]) this.touched.add(name.toLowerCase());
    for (const { table, newName } of facts.locks) {
      for (const names of [this.touched, ...Object.values(this.read)]) {
        if (newName && names.has(table.name.toLowerCase())) names.add(newName.toLowerCase());
      }
    }
  }

  /** Whether a schema change may lock a table whose rows the run has used. */
  async concerns(facts: Facts, driver: SessionDriver): Promise<boolean> {
    if (await locksOneOf(this.touched, facts, driver)) return true;
    const blocks = facts.locks.some(blocksWrites) || facts.removes.length > 0;
    return (blocks && (await this.inThisFile.isPossible(driver))) || this.removesEarlierUse(facts, driver);
  }

  /** Whether it may lock a table that an earlier file has copied. */
  async concernsEarlierFile(facts: Facts, driver: SessionDriver): Promise<boolean> {
    return (await locksOneOf(this.read.inEarlierFiles, facts, driver)) || this.removesEarlierUse(facts, driver);
  }

  /**
   * Whether the change removes something, after an earlier file may have used any table indirectly. Only a removal can
   * lose rows, so a routine that an earlier file called does not keep other changes from stepping out.
   */
  private async removesEarlierUse({ removes }: Facts, driver: SessionDriver): Promise<boolean> {
    return removes.length > 0 && this.inEarlierFiles.isPossible(driver);
  }
}

async function locksOneOf(tables: Set<string>, { locks, removes }: Facts, driver: SessionDriver): Promise<boolean> {
  if (tables.size === 0) return false;
  const blocking = locks.filter(blocksWrites);
  const names = [...blocking.map(({ table }) => table.name), ...removes.map(({ table }) => table)];
  const isOne = (name: string): boolean => name === '*' || tables.has(name.toLowerCase());
  return names.some(isOne) || (await driver.tablesBehind(blocking)).some(isOne);
}

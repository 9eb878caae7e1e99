import type { SessionDriver } from '../database/session-driver';
import { blocksWrites, type Facts, readsWhatIsRemoved, runsCode, type TableName } from '../sql/facts';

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

/** The tables whose rows a run has used. It spans the run, since a copy may be in one file and its swap in the next. */
export class RowUse {
  /** In lower case. */
  private readonly touched = new Set<string>();
  private inThisFile = new IndirectUse();
  private readonly inEarlierFiles = new IndirectUse();
  /** Any query that reads rows may be a copy, since the file can write them in its next. */
  private readonly copies = { inThisFile: new Set<Facts>(), inEarlierFiles: new Set<Facts>() };

  nextFile(): void {
    this.inEarlierFiles.add(this.inThisFile.takeUnchecked(), this.inThisFile.isCertain);
    this.inThisFile = new IndirectUse();
    for (const copy of this.copies.inThisFile) this.copies.inEarlierFiles.add(copy);
    this.copies.inThisFile.clear();
  }

  note(facts: Facts): void {
    this.inThisFile.add(facts, runsCode(facts));
    if (facts.reads.length) this.copies.inThisFile.add(facts);
    for (const { name } of [...facts.reads, ...facts.writes]) this.touched.add(name.toLowerCase());
    for (const { table, newName } of facts.locks) {
      if (newName && this.touched.has(table.name.toLowerCase())) this.touched.add(newName.toLowerCase());
    }
  }

  /** Whether a schema change may lock one of those tables. */
  async concerns({ locks, removes }: Facts, driver: SessionDriver): Promise<boolean> {
    const blocking = locks.filter(blocksWrites);
    const names = [...blocking.map(({ table }) => table.name), ...removes.map(({ table }) => table)];
    const isTouched = (name: string): boolean => name === '*' || this.touched.has(name.toLowerCase());
    if (this.touched.size > 0 && (names.some(isTouched) || (await driver.tablesBehind(blocking)).some(isTouched))) {
      return true;
    }
    if (names.length > 0 && (await this.inThisFile.isPossible(driver))) return true;
    // Only a change that removes something can lose rows, so an earlier file's routine holds up no other.
    return removes.length > 0 && this.inEarlierFiles.isPossible(driver);
  }

  /** Whether it removes what an earlier file may have copied. */
  removesOriginal({ removes }: Facts): boolean {
    return removes.some((removal) => [...this.copies.inEarlierFiles].some((copy) => readsWhatIsRemoved(copy, removal)));
  }
}

import { existsSync, writeFileSync } from 'node:fs';
import { InputError, messageOf } from '../../base/errors';
import type { Run } from '../../context/run';
import type { Engine } from '../../database/engine';
import { type JournalEntry, UNTRACKED } from '../../history/journal';
import { type History, Store, type Stored } from '../../history/store';
import { stemOf } from '../../migrations/names';
import { readExactText } from '../../migrations/text';

/**
 * The store for seeders whose names sequelize-cli keeps in a JSON file, or nowhere. Their marks still go into the
 * journal, so that a half-applied seeder is noticed.
 */
export class UntrackedStore extends Store {
  /**
   * The seeders that `lockstep seed` has recorded in its table. An undo here removes that row too, so `seed` runs it
   * again.
   */
  private tracked: string[] = [];

  constructor(
    engine: Engine,
    run: Run,
    private readonly jsonPath?: string,
  ) {
    super(engine, run);
  }

  override async readLocked(): Promise<History> {
    const history = await super.readLocked();
    this.tracked = history.names;
    const names = this.jsonPath ? readNames(this.jsonPath) : [];
    // A mark's direction is set from the list of names, so that its seeder counts as half-applied whether it was being
    // run or undone. The journal's rows for applied seeders are left out here, and stay in the database.
    const entries = history.entries
      .filter(({ state }) => state !== 'applied')
      .map((entry) => ({
        ...entry,
        state: names.includes(entry.name) ? ('reverting' as const) : ('applying' as const),
      }));
    return { ...history, names, entries };
  }

  override prepare(holdings: Parameters<Store['prepare']>[0]): Promise<void> {
    if (this.jsonPath) saveNames(this.jsonPath, holdings.history.names);
    return super.prepare({ ...holdings, applied: [] }, []);
  }

  protected override historyProof(): string[] {
    return [];
  }

  override async refresh(): Promise<void> {}

  override recordApplied(_seeder: Stored, entry?: JournalEntry): string[] {
    return this.putEntries([{ ...entry!, error: UNTRACKED }]);
  }

  override recordPending({ name }: Stored): string[] {
    return super.recordPending({ name, recordedAs: this.tracked.filter((row) => stemOf(row) === stemOf(name)) });
  }

  override recorded({ name }: Stored, isApplied: boolean): void {
    if (this.jsonPath) noteInJson(this.jsonPath, [name], isApplied);
  }
}

export function noteInJson(path: string, seeders: string[], areApplied: boolean): void {
  if (seeders.length === 0) return;
  saveNames(path, [...readNames(path).filter((name) => !seeders.includes(name)), ...(areApplied ? seeders : [])]);
}

function saveNames(path: string, names: string[]): void {
  try {
    writeFileSync(path, JSON.stringify(names, null, 2));
  } catch (error) {
    throw new InputError(`Cannot write the seeders' record: ${messageOf(error)}`, "Set seederStorage to 'sequelize'.");
  }
}

function readNames(path: string): string[] {
  try {
    return existsSync(path) ? (JSON.parse(readExactText(path)) as string[]).map(String) : [];
  } catch {
    throw new InputError(`${path} is not a JSON list of seeders.`, 'Restore it, or correct seederStoragePath.');
  }
}

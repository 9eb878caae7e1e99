import type { Connection } from '../database/connection';
import type { Database } from '../database/database';
import type { JournalEntry, Progress } from '../database/store';
import { ConnectionError, messageOf, shorten } from '../base/errors';
import type { Direction } from '../files/loader';
import type { Migration } from '../plan/survey';
import { Serial } from '../base/serial';
import type { Run } from '../context/run';

const JOURNAL_TEXT_LENGTH = 300;

/** The journal row that says "in progress". It must be durable before anything that the file does is. */
export class Mark {
  /** Why a crash would now need a person. Set once the mark has committed. */
  durableBecause?: string;
  /** Whether any of the file's work may have committed. */
  workCommitted = false;
  /** The beginnings of the statements that may have changed rows, for where a rollback does not undo that. */
  readonly rowChanges = new Set<string>();
  /** The connection went during a commit, so nobody here knows whether that took place. */
  lostInCommit?: ConnectionError;
  private readonly entry: JournalEntry;
  private readonly writing = new Serial();
  private spareFailed = false;

  constructor(
    private readonly run: Run,
    private readonly database: Database,
    private readonly migration: Migration,
    private readonly direction: Direction,
  ) {
    const state = direction === 'up' ? 'applying' : 'reverting';
    this.entry = { ...database.store.entryFor(migration), state, started_at: new Date().toISOString() };
  }

  get isDurable(): boolean {
    return this.durableBecause !== undefined;
  }

  get progress(): Progress {
    const { statements_done, last_statement, error } = this.entry;
    return { statements_done, last_statement, error };
  }

  statementBegins(text: string): void {
    this.entry.last_statement = this.forJournal(text);
  }

  statementDone(): void {
    this.entry.statements_done++;
  }

  /** `isWritten` is whether the open transaction has the mark already. */
  putSql(isWritten = false): string[] {
    return this.database.store.putEntries([this.entry], isWritten || this.migration.entry !== undefined);
  }

  /** Puts the journal back as it was. */
  clearSql(): string[] {
    const { store } = this.database;
    return this.migration.entry ? store.putEntries([this.migration.entry]) : [store.removeEntry(this.migration.name)];
  }

  /** Writes the history and takes the mark away, in one. */
  recordSql(durationMs: number, isWritten: boolean): string[] {
    const { store } = this.database;
    const { migration, entry } = this;
    if (this.direction === 'down') return store.recordPending(migration);
    const done = {
      state: 'applied',
      duration_ms: durationMs,
      statements_done: entry.statements_done,
      last_statement: null,
    } as const;
    if (!isWritten) return store.recordApplied(migration, { ...entry, ...done });
    return [...store.addToHistory(migration), store.updateMark(migration.name, done)];
  }

  failureSql(error: unknown): string[] {
    this.entry.error = this.forJournal(messageOf(error));
    return [this.database.store.updateMark(this.migration.name, this.progress)];
  }

  async committing<T>(commit: Promise<T>): Promise<T> {
    try {
      return await commit;
    } catch (error) {
      if (error instanceof ConnectionError) this.lostInCommit = error;
      throw error;
    }
  }

  /** For a write that makes the mark durable. Two connections may come to that point at once. */
  exclusively<T>(write: () => Promise<T>): Promise<T> {
    return this.writing.run(write);
  }

  /** Before something that may commit: makes the mark durable, or brings it up to date. */
  save(connection: Connection, because: string): Promise<void> {
    const { engine, connections, store } = this.database;
    return this.exclusively(async () => {
      if (!this.isDurable) {
        await this.committing(engine.work.keepBooks(connection, this.putSql()));
        this.durableBecause = because;
        return;
      }
      const note = store.updateMark(this.migration.name, this.progress);
      if (!engine.work.isDisturbed(connection)) await engine.work.keepBooks(connection, [note]);
      else if (!this.spareFailed) this.spareFailed = !(await connections.aside((spare) => spare.query(note)));
    });
  }

  private forJournal(text: string): string {
    return this.run.secrets.redact(shorten(text, JOURNAL_TEXT_LENGTH)).replace(/\s+/g, ' ');
  }
}

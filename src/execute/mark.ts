import { ConnectionError, messageOf, shorten } from '../base/errors';
import { Serial } from '../base/serial';
import type { Run } from '../context/run';
import type { Database } from '../history/database';
import { type JournalEntry, type Progress, SENT_NOTHING } from '../history/journal';
import type { Query, SessionDriver } from '../database/session-driver';
import type { Direction } from '../migrations/loader';
import type { Migration } from '../history/survey';
import { canWrite } from '../sql/statement';

const JOURNAL_TEXT_LENGTH = 300;
// A note is a durable commit, which would double the cost of a loop. There, one now and then tells a person as much.
const LOOP = { afterNotes: 32, noteEveryMs: 250 };

/** The journal row that says "in progress". It must be durable before anything that the file does is. */
export class Mark {
  isDurable = false;
  /** The connection went during a commit, so nobody here knows whether that took place. */
  lostInCommit?: ConnectionError;
  private readonly entry: JournalEntry;
  /** Two connections may come to write it at once. */
  private readonly writing = new Serial();
  private lastStatement?: string;
  private spare: 'usable' | 'awaited' | 'failed' = 'usable';
  private readonly noted = { count: 0, at: 0, openings: new Set<string>() };

  constructor(
    private readonly run: Run,
    private readonly database: Database,
    private readonly migration: Migration,
    private readonly direction: Direction,
  ) {
    const state = direction === 'up' ? 'applying' : 'reverting';
    this.entry = { ...database.store.entryFor(migration), state, started_at: new Date().toISOString() };
  }

  get progress(): Progress {
    const { statements_done, error } = this.entry;
    // Masking needs to see more than will be kept.
    const last_statement = this.lastStatement
      ? oneLine(this.run.secrets.redactSql(shorten(this.lastStatement, 10_000), false))
      : null;
    return { statements_done, last_statement, error };
  }

  statementBegins(text: string): void {
    this.lastStatement = text;
  }

  statementDone(count = 1): void {
    this.entry.statements_done += count;
  }

  /** Before something that may commit: makes the mark durable, or brings it up to date. */
  save(work: SessionDriver, next?: Query): Promise<void> {
    const { store } = this.database;
    return this.commitWith(async (statements) => {
      if (statements.length) return work.keepBooks(statements);
      const mayCommit = next && (work.status === 'none' ? canWrite(next) : next.kind === 'commit' || next.outside);
      if (!mayCommit || next.looksBack || this.isInLoop(next)) return;
      const note = store.updateMark(this.migration.name, this.progress);
      if (!work.isDisturbed) await work.keepBooks([note]);
      else if (this.spare === 'usable') await this.noteOnSpare(note);
    });
  }

  /** Whether the file's statements are held back for a note, which waits only so long for the spare connection. */
  get isAwaitingSpare(): boolean {
    return this.spare === 'awaited';
  }

  private async noteOnSpare(note: string): Promise<void> {
    this.spare = 'awaited';
    this.spare = (await this.database.connections.onMonitorConnection((spare) => spare.query(note)))
      ? 'usable'
      : 'failed';
  }

  private isInLoop({ kind, text }: Query): boolean {
    const { noted } = this;
    const opening = text.slice(0, 100).replace(/[(='\d][^]*/, '');
    const isRepeat =
      (kind === 'rows' || kind === 'commit') && noted.count >= LOOP.afterNotes && noted.openings.has(opening);
    if (isRepeat && performance.now() - noted.at < LOOP.noteEveryMs) return true;
    noted.count++;
    noted.at = performance.now();
    noted.openings.add(opening);
    return false;
  }

  /** `commit` gets the statements that write the mark, which are none if it is durable already. */
  commitWith<T>(commit: (statements: string[]) => Promise<T>): Promise<T> {
    return this.writing.run(async () => {
      if (this.isDurable) return commit([]);
      const result = await this.committing(
        commit(this.database.store.putEntries([{ ...this.entry, ...this.progress }])),
      );
      this.isDurable = true;
      return result;
    });
  }

  async committing<T>(commit: Promise<T>): Promise<T> {
    try {
      return await commit;
    } catch (error) {
      if (error instanceof ConnectionError) this.lostInCommit = error;
      throw error;
    }
  }

  /** Puts the journal back as it was. */
  clearSql(): string[] {
    const { store } = this.database;
    return this.migration.entry ? store.putEntries([this.migration.entry]) : [store.removeEntry(this.migration.name)];
  }

  /** Writes the history and takes the mark away, in one. */
  recordSql(durationMs: number, hasSentNothing: boolean): string[] {
    const { store } = this.database;
    if (this.direction === 'down') return store.recordPending(this.migration);
    return store.recordApplied(this.migration, {
      ...this.entry,
      state: 'applied',
      duration_ms: durationMs,
      last_statement: hasSentNothing ? SENT_NOTHING : null,
    });
  }

  failureSql(error: unknown): string[] {
    this.entry.error = oneLine(this.run.secrets.redact(messageOf(error), false)) || 'it failed';
    return this.database.store.putEntries([{ ...this.entry, ...this.progress }]);
  }
}

function oneLine(text: string): string {
  return shorten(text, JOURNAL_TEXT_LENGTH).replace(/\s+/g, ' ');
}

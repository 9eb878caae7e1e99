import { ConnectionError, driverErrorOf, isServerError, LockstepError, messageOf, shorten } from '../base/errors';
import { Serial } from '../base/serial';
import type { Run } from '../context/run';
import type { Database } from '../history/database';
import { type JournalEntry, type Progress, SENT_NOTHING } from '../history/journal';
import type { Query, SessionDriver } from '../database/session-driver';
import { readText } from '../migrations/text';
import { canWrite } from '../sql/facts';
import type { MetadataGuard } from './metadata-guard';
import type { Step } from './step';

const JOURNAL_TEXT_LENGTH = 300;
// A note updates the mark with how far the file has got. Each is a durable commit, and one for every statement would
// double the cost of a long run. So only this many of a run's statements wait for their note. After that, notes are
// written now and then on the monitor's connection, which tells a person nearly as much.
export const AWAITED_NOTES = 32;
const LATER_NOTES_EVERY_MS = 250;

/** The journal row that says "in progress". It must be durable before anything that the file does is. */
export class Mark {
  isDurable = false;
  /**
   * An earlier file of the run may have copied rows that this file would remove, and the application has been able to
   * write since. A plain retry would not copy them again, so a failure leaves the mark even if nothing has committed.
   */
  followsStaleWork = false;
  /** Set if the connection was lost during a commit, so that it is unknown whether the commit took place. */
  lostInCommit?: ConnectionError;
  private readonly entry: JournalEntry;
  /** Serialises the writes of the mark, since two of the file's connections may be about to commit at once. */
  private readonly writing = new Serial();
  private lastStatement?: string;
  private nextNote?: NodeJS.Timeout;

  constructor(
    private readonly run: Run,
    private readonly database: Database,
    private readonly step: Step,
    private readonly guard: MetadataGuard,
    private readonly awaitedNotes: { left: number },
  ) {
    const state = step.direction === 'up' ? 'applying' : 'reverting';
    this.entry = {
      ...database.store.entryFor(step.migration),
      state,
      started_at: new Date(step.startedAt ?? Date.now()).toISOString(),
    };
  }

  get progress(): Progress {
    const { statements_done, error } = this.entry;
    // The statement is masked before it is cut to the journal's length, since masking needs to see how quotes end.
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
  async save(driver: SessionDriver, next?: Query): Promise<void> {
    if (!this.isDurable) {
      return this.commitWith(driver, async (mark) => void (mark.length && (await driver.writeMetadata(mark))));
    }
    const facts = next?.facts;
    if (!facts || !(driver.status === 'none' ? canWrite(facts) : facts.kind === 'commit' || facts.outside)) return;
    const note = (): string => this.database.store.updateMark(this.step.migration.name, this.progress);
    if (this.awaitedNotes.left-- > 0 && !driver.isDisturbed && !facts.looksBack) return driver.writeMetadata([note()]);
    // If the monitor's connection cannot be opened, `nextNote` is never cleared, so this file does not try again.
    this.nextNote ??= setTimeout(() => {
      void this.database.connections.onMonitorConnection((connection) => {
        this.nextNote = undefined;
        return connection.query(note());
      });
    }, LATER_NOTES_EVERY_MS).unref();
  }

  /** Cancels the pending note, once the file has ended. */
  stopNotes(): void {
    clearTimeout(this.nextNote);
  }

  /** `commit` gets the statements that write the mark, which are none if it is durable already. */
  commitWith<T>(driver: SessionDriver, commit: (statements: string[]) => Promise<T>): Promise<T> {
    return this.writing.run(async () => {
      if (this.isDurable) return commit([]);
      await this.guard.repairJournal(driver.connection);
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
    const [{ store }, { entry, name }] = [this.database, this.step.migration];
    return entry ? store.putEntries([entry]) : [store.removeEntry(name)];
  }

  /** Writes the history and takes the mark away, in one. */
  recordSql(durationMs: number, hasSentNothing: boolean): string[] {
    const { store } = this.database;
    const { migration, direction, closingSql = [] } = this.step;
    if (direction === 'down') {
      return [...store.recordPending(migration), ...store.changes.add(migration, 'undone', 'pending')];
    }
    const entry: JournalEntry = {
      ...this.entry,
      state: 'applied',
      // The column is an INTEGER, which holds 24 days in milliseconds, and a backfill may take longer.
      duration_ms: Math.min(durationMs, 2 ** 31 - 1),
      last_statement: hasSentNothing ? SENT_NOTHING : null,
    };
    return [
      ...store.recordApplied(migration, entry),
      ...store.changes.add(migration, 'applied', 'applied'),
      ...closingSql,
    ];
  }

  failureSql(error: unknown): string[] {
    this.entry.error = this.isFitForJournal(error)
      ? oneLine(this.run.secrets.redact(messageOf(error), false))
      : `it threw an error, which the log of run ${this.run.id} has`;
    return this.database.store.putEntries([{ ...this.entry, ...this.progress }]);
  }

  /**
   * Whether the error's message may be stored. Every role may read the journal, and a message that the file has put
   * together may contain data from a row. So a file's own message is stored only if its source spells it out.
   */
  private isFitForJournal(error: unknown): boolean {
    if (error instanceof LockstepError || isServerError(driverErrorOf(error))) return true;
    try {
      return readText(this.step.migration.file!.path).content.includes(messageOf(error));
    } catch {
      return false;
    }
  }
}

function oneLine(text: string): string {
  return shorten(text, JOURNAL_TEXT_LENGTH).replace(/\s+/g, ' ');
}

import { hostname } from 'node:os';
import { InputError } from '../base/errors';
import { sha256 } from '../base/sha256';
import { spellingsOf, stemOf } from '../migrations/names';
import { patiently } from '../context/backoff';
import type { Run } from '../context/run';
import type { Engine, Tables } from '../database/engine';
import { type Changed, Changes } from './changes';
import {
  type Account,
  ACCOUNT,
  ENTRY_COLUMNS,
  JOURNAL_COLUMNS,
  JOURNAL_FORMAT,
  type JournalEntry,
  type Progress,
  SETTLED,
  UNTRACKED,
} from './journal';
import { insertsOf, sqlValue } from './rows';
import { proveWritable, refuseUnfitName, timestampColumnsOf } from './writable';

export interface History {
  exists: boolean;
  names: string[];
  entries: JournalEntry[];
  /**
   * The sessions that hold the run lock. A mark from one of them means "running", and any other means "half-applied".
   */
  liveSessions: string[];
  /** The journal's format, where it is one that this version does not know. */
  newerFormat?: number;
}

/** A migration, as far as the store needs to know it. */
export interface Stored {
  name: string;
  file?: { checksum: string };
  /** Its rows in the history. There are two where another tool ran both `1-a.ts` and `1-a.js`. */
  recordedAs: string[];
  /** Its row in the journal, unless the history table contradicts that, as after an undo by sequelize-cli. */
  entry?: JournalEntry;
  /** Its former place in the apply order, which `redo` keeps here, since the undo deletes the journal's entry. */
  place?: number;
  /** How far it got. This is set only if the migration has a mark. */
  account?: Account;
}

export interface Holdings<T extends Stored & Changed = Stored & Changed> {
  /** In name order. */
  migrations: T[];
  /** In the order in which they were applied. */
  applied: T[];
  history: History;
}

/** The history table and the journal. Writes come back as SQL, for the caller to put in the right transaction. */
export class Store {
  readonly changes: Changes;
  protected readonly tables: Tables;
  private readonly runBy: string;
  private timestampColumns: string[] = [];
  private lastOrder = 0;

  constructor(
    private readonly engine: Engine,
    private readonly run: Run,
  ) {
    this.tables = engine.tables;
    this.runBy = `${run.settings.target.user ?? ''}@${hostname()}`;
    this.changes = new Changes(this.tables, run, this.runBy);
  }

  /**
   * Reads the history and the journal for a caller that holds the run lock. No other run can be at work then, so every
   * mark was left by one that has ended.
   */
  async readLocked(): Promise<History> {
    const filter = `history = ${this.tables.literal(this.tables.historyKey)} OR format > ${JOURNAL_FORMAT}`;
    const { names, journalRows } = await this.tables.read(filter);
    const rows = journalRows as (JournalEntry & { format: number })[];
    const newerFormat = rows.find(({ format }) => format > JOURNAL_FORMAT)?.format;
    const builtAt = this.run.settings.seedsOf && (await this.whenBuilt());
    for (const row of rows) row.outlived ||= Boolean(builtAt && row.started_at && row.started_at < builtAt);
    return {
      exists: Boolean(names),
      names: names ?? [],
      entries: newerFormat ? [] : rows,
      liveSessions: [],
      newerFormat,
    };
  }

  /**
   * When the oldest of the applied migrations ran, or undefined unless Lockstep ran them all. The schema was built from
   * that time on, so the rows of a seeder that ran earlier are probably gone.
   */
  private async whenBuilt(): Promise<string | undefined> {
    const { journalRows } = await this.tables.read(`history = ${this.tables.literal(this.engine.migrationsKey)}`);
    const times = (journalRows as JournalEntry[])
      .filter(({ apply_order }) => apply_order > 0)
      .map((row) => row.started_at);
    return times.includes(null) ? undefined : (times as string[]).sort()[0];
  }

  async read(): Promise<History> {
    const marksOf = ({ entries }: History): string =>
      entries.flatMap(({ state, name, run_id }) => (state === 'applied' ? [] : [run_id + name])).join();
    let history = await this.readLocked();
    // A replica does not show the primary's locks, so there only a recorded error says that a runner is gone.
    if (this.engine.readOnly) {
      return {
        ...history,
        liveSessions: history.entries.flatMap(({ error, session_id }) => (error ? [] : session_id)),
      };
    }
    // A run can finish between reading its mark and asking who holds the lock, and would then look half-applied. So the
    // marks are read again afterwards, and count as running if they have changed.
    for (let before = '', looks = 0; marksOf(history) && marksOf(history) !== before && looks < 3; looks++) {
      before = marksOf(history);
      const liveSessions = (await this.engine.lock.holders()).map(({ id }) => id);
      history = { ...(await this.readLocked()), liveSessions };
      if (marksOf(history) !== before) history.liveSessions.push(...history.entries.map((entry) => entry.session_id));
    }
    return history;
  }

  /** Under the lock: creates the tables, proves that they can be written, and brings the journal up to date. */
  async prepare({ migrations, applied, history }: Holdings, plan: Stored[]): Promise<void> {
    if (history.newerFormat) {
      throw new InputError(
        `The journal ${this.tables.journal} has format ${history.newerFormat}; this version writes format ${JOURNAL_FORMAT}.`,
        'Use the newer version of Lockstep that wrote it.',
      );
    }
    const columns = await this.tables.create(JOURNAL_COLUMNS, this.run.log);
    this.timestampColumns = timestampColumnsOf(columns, this.tables);
    refuseUnfitName(plan, columns, this.run.settings.target.dialect);
    const proof = this.historyProof(plan.some(({ recordedAs }) => recordedAs.length));
    await patiently(this.run, this.engine, () => proveWritable(this.engine, proof));

    const current = new Set(migrations.map(({ entry }) => entry));
    const accounts = migrations.flatMap(({ account, entry }) => (account ? ACCOUNT + entry!.name : []));
    const stale = history.entries.filter(
      (entry) =>
        !current.has(entry) &&
        !accounts.includes(entry.name) &&
        !entry.name.startsWith(SETTLED) &&
        entry.error !== UNTRACKED,
    );
    this.lastOrder = history.entries.reduce((last, entry) => Math.max(last, entry.apply_order), 0);
    const adopted = applied
      .filter(({ entry }) => !entry)
      .map((migration) => (migration.entry = this.entryFor(migration)));
    for (const { name } of stale.filter(({ outlived, state }) => outlived && state !== 'applied')) {
      const message = `${name} was half-applied, but the database has been rebuilt or restored since, so it counts as pending.`;
      this.run.log.warn('mark.outlived', message, { migration: name });
    }
    const statements = [
      ...stale.map(({ name }) => this.removeEntry(name)),
      ...this.putEntries(adopted),
      ...(await this.changes.prepare(applied)),
    ];
    if (statements.length) await this.write(statements);
  }

  /** Creates the metadata tables again, after a migration that may have dropped them. */
  async restoreTables(): Promise<void> {
    await this.readLocked();
    await this.tables.create(JOURNAL_COLUMNS, this.run.log);
    await this.changes.create();
  }

  /** Reads again which rows the history table has for these migrations, and updates their `recordedAs`. */
  async refresh(...migrations: Stored[]): Promise<void> {
    const spellings = migrations.map(({ name }) => spellingsOf(stemOf(name)));
    const names = spellings.flat().map((name) => this.tables.literal(name));
    const rows = await this.engine.main.query<{ name: string }>(
      `SELECT name FROM ${this.tables.history} WHERE name IN (${names.join()}) LIMIT 9999`,
    );
    // The names are compared again here, since MySQL's comparison ignores case.
    for (const [at, migration] of migrations.entries()) {
      migration.recordedAs = rows.map(({ name }) => String(name)).filter((name) => spellings[at]!.includes(name));
    }
  }

  /** The marks of the other history tables that are in the same schema as this one. */
  async readOtherMarks(): Promise<(JournalEntry & { history: string })[]> {
    const { historyKey } = this.tables;
    const { journalRows } = await this.tables.read(
      `history <> ${this.tables.literal(historyKey)} AND state = 'applying'`,
    );
    const schemaOf = (key: string): string => key.slice(0, key.lastIndexOf('.') + 1);
    return (journalRows as (JournalEntry & { history: string })[]).filter(
      ({ history }) => schemaOf(history) === schemaOf(historyKey),
    );
  }

  /** What another history table holds, with the checksums that the journal has for it. */
  async readOther({
    key,
    table,
  }: {
    key: string;
    table: string;
  }): Promise<{ name: string; checksum?: string | null }[]> {
    const { journalRows } = await this.tables.read(`history = ${this.tables.literal(key)}`);
    const checksums = new Map((journalRows as JournalEntry[]).map(({ name, checksum }) => [name, checksum]));
    const rows = await this.engine.main.query<{ name: string }>(`SELECT name FROM ${table}`);
    return rows.map(({ name }) => ({ name, checksum: checksums.get(name) }));
  }

  /**
   * Is called once a migration's record has committed. It does nothing here, and is there for a subclass to override.
   */
  recorded(_migration: Stored, _isApplied: boolean): void {}

  write(statements: string[]): Promise<void> {
    return this.engine.sessionDriver.writeMetadata(statements);
  }

  /**
   * A journal entry that records a migration as applied by this run, with no start time, as for one that was not
   * executed. The migration keeps its place in the apply order if it has one.
   */
  entryFor({ name, file, entry, place }: Stored): JournalEntry {
    return {
      name,
      state: 'applied',
      apply_order: entry?.apply_order ?? place ?? ++this.lastOrder,
      checksum: file?.checksum ?? entry?.checksum ?? null,
      started_at: null,
      duration_ms: null,
      run_id: this.run.id,
      run_by: this.runBy,
      session_id: this.engine.lock.sessionId,
      statements_done: 0,
      last_statement: null,
      error: null,
    };
  }

  private addToHistory({ name, recordedAs }: Stored): string[] {
    return recordedAs.length
      ? []
      : [`INSERT INTO ${this.tables.history} (${this.historyColumns}) VALUES ${this.historyRow(name)}`];
  }

  private historyRow(name: string): string {
    return `(${[this.tables.literal(name), ...this.timestampColumns.map(() => 'CURRENT_TIMESTAMP')].join(', ')})`;
  }

  recordApplied(migration: Stored, entry = this.entryFor(migration)): string[] {
    return [...this.addToHistory(migration), ...this.putEntries([entry])];
  }

  /** Like `recordApplied`, but in few statements, for many migrations of which none has a row in the history. */
  recordAllApplied(migrations: Stored[], entries: JournalEntry[]): string[] {
    const rows = migrations.map(({ name }) => this.historyRow(name));
    return [
      `INSERT INTO ${this.tables.history} (${this.historyColumns}) VALUES ${rows.join(', ')}`,
      ...this.putEntries(entries),
    ];
  }

  recordPending({ name, recordedAs }: Stored): string[] {
    const deletes = recordedAs.map(
      (row) => `DELETE FROM ${this.tables.history} WHERE name = ${this.tables.literal(row)}`,
    );
    return [...deletes, this.removeEntry(name)];
  }

  putEntries(entries: JournalEntry[]): string[] {
    const { tables } = this;
    const rows = entries.map((entry) => ({
      ...{ id: this.idOf(entry.name), format: JOURNAL_FORMAT, history: tables.historyKey },
      ...Object.fromEntries(ENTRY_COLUMNS.map((column) => [column, entry[column]])),
    }));
    return insertsOf(tables, tables.journal, rows, tables.orUpdate(ENTRY_COLUMNS));
  }

  /** Returns the one statement that stores a migration's account, or that deletes it if `account` is undefined. */
  putAccount(migration: string, account: Account | undefined): string[] {
    const name = ACCOUNT + migration;
    if (!account) return [this.removeEntry(name)];
    const { packed = null, ...told } = account;
    const entry = this.entryFor({ name, recordedAs: [] });
    return this.putEntries([{ ...entry, apply_order: 0, last_statement: packed, error: JSON.stringify(told) }]);
  }

  removeEntry(name: string): string {
    return `DELETE FROM ${this.tables.journal} WHERE id = '${this.idOf(name)}'`;
  }

  /** Touches only this run's mark, so it does no harm if it arrives late. */
  updateMark(name: string, fields: Progress): string {
    const changes = Object.entries(fields).map(([column, value]) => `${column} = ${sqlValue(this.tables, value)}`);
    const isOurMark = `id = '${this.idOf(name)}' AND state <> 'applied' AND run_id = '${this.run.id}' AND error IS NULL`;
    return `UPDATE ${this.tables.journal} SET ${changes.join(', ')} WHERE ${isOurMark}`;
  }

  private get historyColumns(): string {
    return ['name', ...this.timestampColumns].map((column) => this.tables.identifier(column)).join(', ');
  }

  /** The primary key of a migration's row, both in the journal and in the table of backfills' cursors. */
  idOf(name: string): string {
    return sha256(`${this.tables.historyKey}\0${stemOf(name)}`);
  }

  /**
   * A statement that needs the right to delete from the history, or to insert into it, but changes nothing. The DELETE
   * asks for the name "/", which no file can have, since under MySQL's sql_safe_updates it has to pick its rows by a
   * key.
   */
  protected historyProof(deletes: boolean): string[] {
    const [{ history }, columns] = [this.tables, this.historyColumns];
    return [
      deletes
        ? `DELETE FROM ${history} WHERE name = '/'`
        : `INSERT INTO ${history} (${columns}) SELECT ${columns} FROM ${history} WHERE 1 = 0`,
    ];
  }
}

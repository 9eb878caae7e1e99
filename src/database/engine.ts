import type { Log } from '../log/log';
import type { Analyze } from '../sql/facts';
import type { Settings } from '../config/settings';
import type { Connection, ConnectionSource, ServerSession } from './connection';
import type { SessionDriver } from './session-driver';

/** All that differs between PostgreSQL and MySQL. */
export interface Driver {
  /** One try. `label` is how the session shows itself to other people on the server. */
  connect(settings: Settings, label: string, timeoutMs: number): Promise<Connection>;
  whyRefused(error: unknown): 'not-yet' | 'no-database' | 'tls' | 'login';
  /** Where to connect in order to create a database. */
  maintenanceDatabases: string[];
  /** False if it was there already. */
  createDatabase(connection: Connection, settings: Settings): Promise<boolean>;
  /** It need not be there. */
  dropDatabase(connection: Connection, name: string): Promise<unknown>;
  open(main: Connection, connections: ConnectionSource, settings: Settings): Promise<Engine>;
}

export interface Engine {
  /** It holds the run lock, unless that is behind a pooler, and does the work. */
  main: Connection;
  /** pg or mysql2, for Sequelize. */
  library: object;
  /** What any module can change in that library for the whole process. mysql2 has nothing of the kind. */
  librarySettings?: LibrarySettings;
  version: string;
  readOnly: boolean;
  /** What a person should know about this server before a run. Throws if no run can be safe on it. */
  notices(): Promise<Notice[]>;
  lock: RunLock;
  tables: Tables;
  /** Whose rows in the journal are the migrations', even where `tables` are the seeders'. */
  migrationsKey: string;
  /** Loads what reads the facts from a statement, which only a run with work to do needs. */
  loadAnalysis(): Promise<Analyze>;
  /** Whether a rollback undoes a schema change. */
  hasTransactionalDdl: boolean;
  /** Every session gives up on a lock so soon that even a shared transaction could outlast its patience. */
  isImpatient?: boolean;
  /** The main connection's. */
  sessionDriver: SessionDriver;
  /** For a further connection, which a file needs beside a transaction of its own. */
  openSessionDriver(): Promise<SessionDriver>;
  /** Whether it gave up on a lock. */
  isBusy(error: unknown): boolean;
  /** Whether the server no longer takes writes. */
  isReadOnly(error: unknown): boolean;
}

export type SettingValues = Map<string | number, unknown>;

export interface LibrarySettings {
  read(): SettingValues;
  /** Leaves alone the settings that are not given, and unsets those that are given as undefined. */
  write(values: SettingValues): void;
}

export interface Notice {
  level: 'info' | 'warn';
  event: string;
  message: string;
}

export interface RunLock {
  /** Never blocks: a waiter inside the server would deadlock the holder's concurrent index build. */
  tryAcquire(): Promise<boolean>;
  /** The session that holds it for us. */
  readonly sessionId: string;
  /** Gives a row on any connection to this very database, and none on another. */
  readonly ownLockSql: string;
  /** Everyone else who holds it. */
  holders(): Promise<ServerSession[]>;
  /** For a backfill, whose batches take turns in place of the lock. */
  release(): Promise<void>;
  /**
   * In a batch's open transaction. It gives false if a runner has the run lock, or another batch has the turn. A runner
   * that comes later gets the run lock at once, so that no backfill can starve it, and waits for this one batch.
   */
  tryTurn(): Promise<boolean>;
  /** After that transaction, whatever `tryTurn` gave. */
  endTurn(): Promise<void>;
}

/** On PostgreSQL: the materialized view that holds the key to the records for a resume. */
export const RESUME_KEY = 'lockstep_key';

/** Lockstep's tables besides the history and the journal. */
export type OwnTable = 'changes' | 'backfills';

/** What is wrong with one of them. */
export interface TableFault {
  why: string;
  remedy: string;
  /** It can be written, but a crash of the server empties it. */
  isUsable: boolean;
}

/** The columns of Lockstep's own tables that must have a value. */
export const REQUIRED_IN_JOURNAL =
  'id format history name state apply_order run_id run_by session_id statements_done'.split(' ');

/** Where history and journal are, and the SQL that is not the same on both engines. */
export interface Tables {
  /** Quoted in full. */
  readonly history: string;
  readonly journal: string;
  /** Whose rows in the journal are this history's. */
  readonly historyKey: string;
  /** The history table's bare name, and on PostgreSQL its schema. */
  readonly historyName: string;
  readonly schema?: string;
  readonly database?: string;
  /** The server keeps table names in lower case. */
  readonly foldsNames?: boolean;
  /** Without writing or waiting long. A missing history gives no names, and a missing or unreadable journal no rows. */
  read(journalFilter: string): Promise<{ names?: string[]; journalRows: unknown[] }>;
  /** Creates what the last `read` found missing, and gives the history table's columns. */
  create(journalColumns: string, log: Log): Promise<Column[]>;
  /** Quoted in full. */
  own(table: OwnTable): string;
  /** This history's rows. A table that is missing, or that this role may not read, has none. */
  readOwn(table: OwnTable): Promise<unknown[]>;
  /** Makes the table if it is missing. */
  createOwn(table: OwnTable, columns: string): Promise<TableFault | undefined>;
  /** Drops the required columns that a file's loop over all tables has given ours, as no row of ours has them. */
  repairJournal(connection: Connection): Promise<void>;
  /** Whether there are none but the history and the journal, so that no application can be at work. */
  areAlone?(): Promise<boolean>;
  /** What lies around a history that is empty. */
  lookAround(): Promise<TablesAround>;
  literal(text: string): string;
  identifier(name: string): string;
  /** The end of an INSERT that overwrites these columns where the id exists. */
  orUpdate(columns: string[]): string;
}

export interface TablesAround {
  /** In lower case, and none of Lockstep's. */
  tables: string[];
  /** History tables that may be the one that was meant, and the setting that would choose each. */
  otherHistories: { key: string; table: string; setting: string; isPathChanged?: boolean }[];
}

export interface Column {
  name: string;
  required: boolean;
  isTime: boolean;
  maxLength: number | null;
}

import type { Log } from '../log/log';
import type { Analyze } from '../sql/facts';
import type { Settings } from '../config/settings';
import type { Connection, ConnectionSource, ServerSession } from './connection';
import type { SessionDriver } from './session-driver';

/** All that differs between PostgreSQL and MySQL. */
export interface Driver {
  /** Tries once to connect. `label` is the name under which other people see the session on the server. */
  connect(settings: Settings, label: string, timeoutMs: number): Promise<Connection>;
  whyRefused(error: unknown): 'not-yet' | 'no-database' | 'tls' | 'login';
  /** Where to connect in order to create a database. */
  maintenanceDatabases: string[];
  /** Gives false if the database was there already. */
  createDatabase(connection: Connection, settings: Settings): Promise<boolean>;
  /** It is no error if the database does not exist. */
  dropDatabase(connection: Connection, name: string): Promise<unknown>;
  open(main: Connection, connections: ConnectionSource, settings: Settings): Promise<Engine>;
}

export interface Engine {
  /** The connection that does the work. It also holds the run lock, except behind a pooler. */
  main: Connection;
  /** pg or mysql2, for Sequelize. */
  library: object;
  /** The settings of that library which any module can change for the whole process. mysql2 has none. */
  librarySettings?: LibrarySettings;
  version: string;
  readOnly: boolean;
  /** What a person should know about this server before a run. Throws if no run can be safe on it. */
  notices(): Promise<Notice[]>;
  lock: RunLock;
  tables: Tables;
  /** The `historyKey` of the migrations' history, even in a run of seeders, where `tables` is about theirs. */
  migrationsKey: string;
  /** Loads the analysis that gives a statement's facts. Only a run with work to do needs it. */
  loadAnalysis(): Promise<Analyze>;
  /** Whether a rollback undoes a schema change. */
  hasTransactionalDdl: boolean;
  /**
   * The database's default lock timeout is so short that the application could give up on a table which a shared
   * transaction has locked.
   */
  isImpatient?: boolean;
  /** The session driver of the main connection. */
  sessionDriver: SessionDriver;
  /** Opens a further connection, for a file that sends queries beside a transaction of its own. */
  openSessionDriver(): Promise<SessionDriver>;
  /** Whether the error is a lock timeout or a deadlock. */
  isBusy(error: unknown): boolean;
  /** Whether the error says that the server has stopped taking writes, as after a failover. */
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
  /** A query that gives a row on any connection to this very database, and none on a connection to another. */
  readonly ownLockSql: string;
  /** Everyone else who holds it. */
  holders(): Promise<ServerSession[]>;
  /** Lets go of the run lock for a backfill, whose batches each hold a turn instead. */
  release(): Promise<void>;
  /**
   * Asks for the turn, inside a batch's open transaction. It gives false if a runner has the run lock, or another batch
   * has the turn. A runner that comes later gets the run lock at once and waits only for this one batch, so that no
   * backfill can starve it.
   */
  tryTurn(): Promise<boolean>;
  /** Must be called after the batch's transaction has ended, whatever `tryTurn` gave. */
  endTurn(): Promise<void>;
}

/** On PostgreSQL: the materialized view that holds the key to the records for a resume. */
export const RESUME_KEY = 'lockstep_key';

/** Lockstep's tables besides the history and the journal. */
export type OwnTable = 'changes' | 'backfills';

/** What is wrong with an `OwnTable`, and how to mend it. */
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
  /** The value of the journal's `history` column in the rows that belong to this history. */
  readonly historyKey: string;
  /** The history table's bare name, and on PostgreSQL its schema. */
  readonly historyName: string;
  readonly schema?: string;
  readonly database?: string;
  /** The server keeps table names in lower case. */
  readonly foldsNames?: boolean;
  /**
   * Reads the history and the journal, without writing or waiting long. A missing history gives no `names`, and a
   * missing or unreadable journal gives no rows.
   */
  read(journalFilter: string): Promise<{ names?: string[]; journalRows: unknown[] }>;
  /** Creates what the last `read` found missing, and gives the history table's columns. */
  create(journalColumns: string, log: Log): Promise<Column[]>;
  /** Gives the table's name, quoted in full. */
  own(table: OwnTable): string;
  /** This history's rows. A table that is missing, or that this role may not read, has none. */
  readOwn(table: OwnTable): Promise<unknown[]>;
  /** Makes the table if it is missing. */
  createOwn(table: OwnTable, columns: string): Promise<TableFault | undefined>;
  /**
   * A file that loops over all tables may have added a NOT NULL column to Lockstep's too. This drops such columns,
   * since Lockstep's INSERTs have no value for them.
   */
  repairJournal(connection: Connection): Promise<void>;
  /** Whether the database has no tables but the history and Lockstep's own, so that no application can be at work. */
  areAlone?(): Promise<boolean>;
  /** Lists the tables around an empty history, which may show that the pending files' work is done already. */
  lookAround(): Promise<TablesAround>;
  literal(text: string): string;
  identifier(name: string): string;
  /** The end of an INSERT that overwrites these columns where the id exists. */
  orUpdate(columns: string[]): string;
}

export interface TablesAround {
  /** The tables' names in lower case, without the history and Lockstep's own. */
  tables: string[];
  /** History tables that may be the one that was meant, and the setting that would choose each. */
  otherHistories: { key: string; table: string; setting: string; isPathChanged?: boolean; isInOtherSchema?: boolean }[];
}

export interface Column {
  name: string;
  required: boolean;
  isTime: boolean;
  maxLength: number | null;
}

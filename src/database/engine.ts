import type { Policy } from '../policy/states';
import type { Settings } from '../settings/settings';
import type { Connection, Session } from './connection';
import type { Connections } from './connections';
import type { Work } from './work';

/** All that differs between PostgreSQL and MySQL. */
export interface Driver {
  /** One try. `label` is how the session shows itself to other people on the server. */
  connect(settings: Settings, label: string, timeoutMs: number): Promise<Connection>;
  whyRefused(error: unknown): 'not-yet' | 'no-database' | 'tls' | 'login';
  /** Where to connect in order to create a database. */
  maintenanceDatabases: string[];
  /** False if it was there already. */
  createDatabase(connection: Connection, settings: Settings): Promise<boolean>;
  open(main: Connection, connections: Connections, settings: Settings): Promise<Engine>;
}

export interface Engine {
  /** It holds the run lock, unless that is behind a pooler, and does the work. */
  main: Connection;
  /** pg or mysql2, for Sequelize. */
  library: object;
  version: string;
  readOnly: boolean;
  /** What a person should know about this server before a run. Throws if no run can be safe on it. */
  notices(): Promise<Notice[]>;
  lock: RunLock;
  tables: Tables;
  policy: Policy;
  /** Whether a rollback undoes a schema change. */
  hasTransactionalDdl: boolean;
  /** The main connection's. */
  work: Work;
  /** For a further connection, which a file needs beside a transaction of its own. */
  openWork(): Promise<Work>;
  /** Whether it gave up on a lock. */
  isBusy(error: unknown): boolean;
  /** Whether the server no longer takes writes. */
  isReadOnly(error: unknown): boolean;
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
  /** Everyone else who holds it. */
  holders(): Promise<Session[]>;
}

/** Where history and journal are, and the SQL that is not the same on both engines. */
export interface Tables {
  /** Quoted in full. */
  readonly history: string;
  readonly journal: string;
  /** Whose rows in the journal are this history's. */
  readonly historyKey: string;
  /** Bare names, to keep a migration's dropAllTables away from them. */
  readonly historyName: string;
  /** Without writing or waiting long. A journal that is missing or not readable gives no rows. */
  read(journalFilter: string): Promise<{ names: string[]; journalRows: unknown[] }>;
  /** Creates what is missing, and gives the history table's columns. */
  create(journalColumns: string): Promise<Column[]>;
  literal(text: string): string;
  identifier(name: string): string;
  /** The end of an INSERT that overwrites these columns where the id exists. */
  orUpdate(columns: string[]): string;
}

export interface Column {
  name: string;
  required: boolean;
  isTime: boolean;
  maxLength: number | null;
}

/** A "rows" statement changes rows, or calls a function that may. "other" is a mixture of kinds, or an unknown one. */
export type Kind = 'read' | 'setting' | 'savepoint' | 'begin' | 'commit' | 'rollback' | 'rows' | 'schema' | 'other';

export interface TableName {
  readonly schema?: string;
  readonly name: string;
}

/** PostgreSQL's names for the locks that a schema change takes, weakest first. */
export type LockMode = 'ACCESS SHARE' | 'SHARE UPDATE EXCLUSIVE' | 'SHARE' | 'SHARE ROW EXCLUSIVE' | 'ACCESS EXCLUSIVE';

export interface TableLock {
  /** The table's name is "*" where the statement also locks tables that it does not name. */
  readonly table: TableName;
  readonly mode: LockMode;
  readonly newName?: string;
  /** The statement may drop a foreign key, which also locks the table at the key's other end. */
  readonly reachesKeys?: boolean;
}

/** A table, or one column of it. The table is "*" where a statement does not say which, as with DROP SCHEMA. */
export interface Removal {
  readonly table: string;
  readonly column?: string;
}

/** What a schema change alters or drops. */
export interface Target extends TableName {
  readonly kind: 'relation' | 'type' | 'routine';
}

export interface Setting {
  /** The setting's name in lower case, or "*" where the statement does not spell it out. */
  readonly name: string;
  readonly scope: 'session' | 'transaction' | 'reset';
  /** On PostgreSQL: the first item of its new value, where the statement spells that out. */
  readonly first?: string;
}

export interface ConcurrentChange {
  /** For CREATE INDEX CONCURRENTLY. `at` is the byte offset in the statement at which the table's name begins. */
  readonly builds?: { table: TableName; at: number; index?: string };
  readonly drops?: TableName;
  /** It says IF EXISTS or IF NOT EXISTS. */
  readonly isConditional?: boolean;
}

/** All that Lockstep knows from a statement's text. Each dialect's analysis makes it, and nothing else reads SQL. */
export interface Facts {
  readonly kind: Kind;
  /** The tables and views whose rows it reads or writes. The catalog is not among them. */
  readonly reads: readonly TableName[];
  readonly writes: readonly TableName[];
  readonly creates: readonly TableName[];
  /** The tables whose definitions it changes or relies on, and those that it locks outright. */
  readonly locks: readonly TableLock[];
  /** What it drops, renames or empties. */
  readonly removes: readonly Removal[];
  /** In lower case: the columns that it may read, where "*" is all of them, and those that it assigns. */
  readonly columns: readonly string[];
  readonly assigns: readonly string[];
  readonly settings: readonly Setting[];
  /** The functions that it calls, other than those known to be harmless. */
  readonly calls: readonly string[];
  readonly createsRoutines: readonly string[];
  readonly dropsSchemas?: readonly string[];
  /** On PostgreSQL: what it alters or drops. That leaves out a table to which a new foreign key merely points. */
  readonly alters?: readonly Target[];
  readonly createsExtensions?: readonly TableName[];
  readonly dropsExtension?: boolean;

  /** Why it is not on the list of what may share a transaction. */
  readonly unlisted?: string;
  /** Why it has to run outside any transaction of Lockstep's, as VACUUM does. */
  readonly outside?: string;
  readonly concurrent?: ConcurrentChange;
  /** It is an error outside a transaction, so the file was written for one. */
  readonly needsTransaction?: boolean;
  readonly savepoint?: { action: 'set' | 'release' | 'rollback'; name: string };
  /** It may commit part of its work and then fail, as a procedure can. */
  readonly mayCommit?: boolean;
  /** It runs statements that its text does not show, as CALL and EXECUTE do. */
  readonly isOpaque?: boolean;
  /** It is a DO block, whose facts are those of the statements in its body. */
  readonly isBlock?: boolean;
  /** It has an exception handler that would catch a lock timeout, or (`catchesCancel`) even a cancellation. */
  readonly catchesErrors?: boolean;
  readonly catchesCancel?: boolean;

  /** It alters or indexes one table in a way that the table's definition will show. MySQL alone needs to know. */
  readonly changesOneTable?: boolean;
  readonly isSelect?: boolean;
  /** It is known to leave every stored value as it is, apart from those in `removes` and `assigns`. */
  readonly keepsOtherValues?: boolean;
  /** It is one DELETE, and no more. */
  readonly onlyDeletes?: boolean;
  /** It is a read that says FOR UPDATE or the like. */
  readonly locksRows?: boolean;
  /** It adds the rows that it spells out, and reads or changes no others. */
  readonly onlyAddsRows?: boolean;
  /** It leaves something in the session, such as a setting, a lock or a prepared statement. */
  readonly changesSession?: boolean;
  readonly usesTempTable?: boolean;
  /** It stores a value that the server works out in one of MySQL's variables, as `SELECT COUNT(*) INTO @n` does. */
  readonly keepsValue?: boolean;
  /** It reads the server's state, such as settings, statistics or other sessions. Reading the schema does not count. */
  readonly readsState?: boolean;
  readonly asksLastId?: boolean;
  /** It asks about the statement before it, as ROW_COUNT() does, so Lockstep must send nothing between the two. */
  readonly looksBack?: boolean;
}

/** Gives the facts about one statement. */
export type Analyze = (sql: string) => Facts;

const NOTHING: Facts = {
  kind: 'read',
  ...{ reads: [], writes: [], creates: [], locks: [], removes: [] },
  ...{ columns: [], assigns: [], settings: [], calls: [], createsRoutines: [] },
};

export function factsWith<T extends Partial<Facts>>(known: T): Facts & T {
  return Object.freeze({ ...NOTHING, ...known });
}

/** The facts for text that cannot be parsed, and so has to be expected to do anything. */
export const UNKNOWN = factsWith({ kind: 'other', isOpaque: true, unlisted: 'it sends what Lockstep cannot read' });

/** The facts about several statements that are sent as one query. */
export function combine(parts: readonly Facts[]): Facts {
  const all: Record<string, unknown> = {};
  for (const [key, value] of [...new Set(parts)].flatMap((part) => Object.entries(part) as [string, unknown][])) {
    if (Array.isArray(value)) ((all[key] ??= []) as unknown[]).push(...(value as unknown[]));
    else all[key] ||= value;
  }
  const kinds = [...new Set(parts.map(({ kind }) => kind))].filter((kind) => kind !== 'read');
  const [first = 'read', second] = kinds.length > 1 ? kinds.filter((kind) => kind !== 'setting') : kinds;
  const kind = second || parts.some(isTransactionControl) ? 'other' : first;
  return factsWith({
    ...all,
    kind,
    ...(kind === 'other' && {
      unlisted: (all.unlisted as string | undefined) ?? 'it mixes kinds of statements in one query',
    }),
    onlyAddsRows: parts.length > 0 && parts.every((part) => part.onlyAddsRows),
    onlyDeletes: false,
    keepsOtherValues: parts.every((part) => part.keepsOtherValues || !canWrite(part)),
    // The server runs several statements in one query as one transaction. So a part that needs a transaction has one,
    // and a part that says CONCURRENTLY is refused.
    needsTransaction: false,
    concurrent: undefined,
  });
}

export function isTransactionControl({ kind }: Pick<Facts, 'kind'>): boolean {
  return kind === 'begin' || kind === 'commit' || kind === 'rollback';
}

export function canWrite({ kind }: Pick<Facts, 'kind'>): boolean {
  return kind === 'rows' || kind === 'schema' || kind === 'other';
}

/** Whether it runs code of which Lockstep knows nothing. */
export function runsCode({ calls, isOpaque }: Facts): boolean {
  return calls.length > 0 || Boolean(isOpaque);
}

export function isAmong(tables: readonly TableName[], wanted: string): boolean {
  return tables.some(({ name }) => name.toLowerCase() === wanted.toLowerCase());
}

export function blocksWrites({ mode }: TableLock): boolean {
  return mode !== 'ACCESS SHARE' && mode !== 'SHARE UPDATE EXCLUSIVE';
}

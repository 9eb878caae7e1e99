/** Every later format keeps the columns `format` and `history`, and at least one row with its number. */
export const JOURNAL_FORMAT = 1;

/** Begins the name of a row that is no migration's, but a person's word that some conflict is settled. */
export const SETTLED = '(settled) ';

/** Begins the name of the row that says how far a marked migration got. Older releases take it for a stale one. */
export const ACCOUNT = '(progress) ';

/** The `error` of an applied row that has no row in the history: a seeder that ran untracked. */
export const UNTRACKED = 'untracked';

/** The `last_statement` of an applied row whose file sent none, as a skeleton does. */
export const SENT_NOTHING = '(none)';

// The key is a hash, because history and name together would pass MySQL's 767 bytes.
export const JOURNAL_COLUMNS = `id CHAR(64) NOT NULL PRIMARY KEY, format INTEGER NOT NULL, history TEXT NOT NULL,
  name TEXT NOT NULL, state VARCHAR(16) NOT NULL, apply_order INTEGER NOT NULL, checksum VARCHAR(64),
  started_at VARCHAR(24), duration_ms INTEGER, run_id VARCHAR(36) NOT NULL, run_by TEXT NOT NULL,
  session_id VARCHAR(20) NOT NULL, statements_done INTEGER NOT NULL, last_statement TEXT, error TEXT`;

/** A row of the journal. One that is "applying" or "reverting" is a mark. */
export interface JournalEntry {
  name: string;
  state: 'applied' | 'applying' | 'reverting';
  apply_order: number;
  checksum: string | null;
  /** Null where Lockstep did not run it. */
  started_at: string | null;
  duration_ms: number | null;
  run_id: string;
  run_by: string;
  /** The session that held the run lock. */
  session_id: string;
  statements_done: number;
  last_statement: string | null;
  error: string | null;
  /** Not stored: its history table has been dropped or replaced since, or all the migrations under a seeder. */
  outlived?: boolean;
}

/** How far a marked migration got. */
export interface Account {
  /** Its changing statements, masked. */
  committed: string[];
  /** There were more. */
  isCut: boolean;
  /** Why it cannot be resumed. */
  obstacle?: string;
  /** What a resume needs. */
  packed?: string;
}

export function accountIn(entries: JournalEntry[], migration: string): Account | undefined {
  const row = entries.find(({ name }) => name === ACCOUNT + migration);
  return row && { ...(JSON.parse(row.error!) as Account), packed: row.last_statement ?? undefined };
}

export type Progress = Pick<JournalEntry, 'statements_done' | 'last_statement' | 'error'>;

export const ENTRY_COLUMNS =
  'name state apply_order checksum started_at duration_ms run_id run_by session_id statements_done last_statement error'.split(
    ' ',
  ) as Exclude<keyof JournalEntry, 'outlived'>[];

/** The last statement of a mark that stands for the load of a whole checkpoint. */
export const LOADS_CHECKPOINT = '(the checkpoint)';

/**
 * The version of the journal's layout. Every later format must keep the columns `format` and `history`, and at least
 * one row with its own number, so that an older Lockstep can tell that the journal is newer.
 */
export const JOURNAL_FORMAT = 1;

/** The prefix of a row that stands for no migration, but notes that a user has settled a history conflict. */
export const SETTLED = '(settled) ';

/**
 * The prefix of the row that holds a marked migration's Account. An older Lockstep takes that row for a stale entry.
 */
export const ACCOUNT = '(progress) ';

/** The `error` of the journal's row for a seeder that ran untracked, and so has no row in the history table. */
export const UNTRACKED = 'untracked';

/** The `last_statement` of an applied migration that sent no statement, such as a skeleton that was not filled in. */
export const SENT_NOTHING = '(none)';

// The primary key is a hash, because `history` and `name` together would exceed MySQL's limit of 767 bytes for a key.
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
  /** Is null if Lockstep did not run the migration, as after `baseline`, or if sequelize-cli applied it. */
  started_at: string | null;
  duration_ms: number | null;
  run_id: string;
  run_by: string;
  /** The session that held the run lock. */
  session_id: string;
  statements_done: number;
  last_statement: string | null;
  error: string | null;
  /**
   * Is worked out on reading, and not stored. It is true if the history table has been dropped or replaced since the
   * row was written. For a seeder, it is also true if every migration has been applied again since the seeder ran.
   */
  outlived?: boolean;
}

/** How far a marked migration got. */
export interface Account {
  /** The statements that changed something and had committed, with their values hidden. */
  committed: string[];
  /** Whether more statements had committed than `committed` lists. */
  isCut: boolean;
  /** Why it cannot be resumed. */
  obstacle?: string;
  /** The encoded record that a resume works from. Without it, the migration cannot be resumed. */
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

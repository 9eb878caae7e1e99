import { InputError } from '../../base/errors';
import type { BackfillProgress } from '../../context/status';
import type { Database } from '../../history/database';
import type { JournalEntry } from '../../history/journal';
import { insertsOf, sqlValue } from '../../history/rows';
import { isApplied, type Migration, type Survey } from '../../history/survey';
import { stemOf } from '../../migrations/names';
import type { Range } from './keyed-table';
import type { Key } from './keys';

const COLUMNS = `id CHAR(64) NOT NULL PRIMARY KEY, history TEXT NOT NULL, name TEXT NOT NULL, state VARCHAR(16) NOT NULL,
  walked_table TEXT, key_order TEXT, last_key TEXT, end_key TEXT, rows_done BIGINT, rows_estimate BIGINT, follows TEXT,
  follows_started_at VARCHAR(24), started_at VARCHAR(24), updated_at VARCHAR(24), run_id VARCHAR(36) NOT NULL`;

/** How far a backfill has got. It goes when the file is recorded. */
export interface Cursor {
  name: string;
  state: 'walking' | 'done';
  walked_table: string;
  key_order: string;
  /** As JSON: the last key that is done, and the greatest that the table had at the start. */
  last_key: string | null;
  end_key: string | null;
  rows_done: number;
  rows_estimate: number;
  /** The migration before it. If that is undone, so is whatever it made for the backfill to fill. */
  follows: string | null;
  follows_started_at: string | null;
  started_at: string;
  updated_at: string;
  /** The run that began it. */
  run_id: string;
}

export const keyIn = (json: string | null): Key | undefined => (json === null ? undefined : (JSON.parse(json) as Key));

export function advanced(cursor: Cursor, { through, rows, isLast }: Range): Cursor {
  return {
    ...cursor,
    state: isLast ? 'done' : 'walking',
    last_key: through ? JSON.stringify(through) : null,
    rows_done: cursor.rows_done + rows,
    updated_at: new Date().toISOString(),
  };
}

/** Whether the migration before it has been undone since it began, even if that is applied again by now. */
export function isStale(cursor: Cursor, { migrations }: Survey): boolean {
  if (cursor.follows === null) return false;
  const before = migrations.find(({ stem }) => stem === stemOf(cursor.follows!));
  return !before || !isApplied(before) || wasRunAgain(cursor, before.entry);
}

/** An entry with no time has been accepted or adopted, and not run. */
function wasRunAgain({ follows_started_at }: Cursor, entry?: Pick<JournalEntry, 'started_at'>): boolean {
  return Boolean(entry?.started_at) && entry!.started_at !== follows_started_at;
}

export function progressOf({ state, rows_done, rows_estimate, updated_at }: Cursor): BackfillProgress {
  const rowsEstimate = state === 'done' ? rows_done : Math.max(rows_estimate, rows_done);
  const percent = state === 'done' ? 100 : Math.min(Math.floor((100 * rows_done) / (rowsEstimate || 1)), 99);
  return { rowsDone: rows_done, rowsEstimate, percent, updatedAt: updated_at };
}

/** The table of backfills. Writes come back as SQL, for the caller to put in the right transaction. */
export class Cursors {
  private readonly table: string;

  constructor(private readonly database: Database) {
    this.table = database.engine.tables.own('backfills');
  }

  /** Under the run lock. An unlogged table will not do: after a crash of the server, the rows would be done again. */
  async create(migration: string): Promise<void> {
    const fault = await this.database.engine.tables.createOwn('backfills', COLUMNS);
    if (fault) {
      throw new InputError(`${migration} cannot keep its cursor, since ${fault.why}.`, fault.remedy, { migration });
    }
  }

  async readAll(): Promise<Cursor[]> {
    return (await this.database.engine.tables.readOwn('backfills')).map(cursorIn);
  }

  async read({ stem }: Migration): Promise<Cursor | undefined> {
    return (await this.readAll()).find(({ name }) => stemOf(name) === stem);
  }

  /**
   * In a batch's transaction: the cursor as it is now, unless it has been reset or has gone stale. On MySQL a read that
   * does not lock would also fix the snapshot, and the batch would see its rows as they were before it locked them.
   */
  async lock({ name, run_id }: Cursor): Promise<Cursor | undefined> {
    const { engine, store } = this.database;
    const rowOf = async (table: string, key: string): Promise<unknown> =>
      (await engine.main.query(`SELECT * FROM ${table} WHERE id = '${store.idOf(key)}' FOR UPDATE`))[0];
    const row = await rowOf(this.table, name);
    const cursor = row ? cursorIn(row) : undefined;
    if (cursor?.run_id !== run_id) return undefined;
    if (cursor.follows === null) return cursor;
    const before = (await rowOf(engine.tables.journal, cursor.follows)) as JournalEntry | undefined;
    return before?.state === 'applied' && !wasRunAgain(cursor, before) ? cursor : undefined;
  }

  beginSql(cursor: Cursor): string[] {
    const { engine, store } = this.database;
    const row = { id: store.idOf(cursor.name), history: engine.tables.historyKey, ...cursor };
    return [this.removeSql(cursor.name), ...insertsOf(engine.tables, this.table, [row])];
  }

  advanceSql(cursor: Cursor): string {
    const { engine, store } = this.database;
    const columns = ['state', 'last_key', 'rows_done', 'updated_at'] as const;
    const values = columns.map((column) => `${column} = ${sqlValue(engine.tables, cursor[column])}`);
    return `UPDATE ${this.table} SET ${values.join(', ')} WHERE id = '${store.idOf(cursor.name)}'`;
  }

  removeSql(name: string): string {
    return `DELETE FROM ${this.table} WHERE id = '${this.database.store.idOf(name)}'`;
  }
}

/** A driver may give a BIGINT as text. */
function cursorIn(row: unknown): Cursor {
  const cursor = row as Cursor;
  return { ...cursor, rows_done: Number(cursor.rows_done), rows_estimate: Number(cursor.rows_estimate) };
}

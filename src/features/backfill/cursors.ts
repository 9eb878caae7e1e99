import { InputError } from '../../base/errors';
import type { BackfillProgress } from '../../context/status';
import type { Database } from '../../history/database';
import { insertsOf, sqlValue } from '../../history/rows';
import type { Migration } from '../../history/survey';
import { stemOf } from '../../migrations/names';
import type { Range } from './keyed-table';
import type { Key } from './keys';

const COLUMNS = `id CHAR(64) NOT NULL PRIMARY KEY, history TEXT NOT NULL, name TEXT NOT NULL, state VARCHAR(16) NOT NULL,
  walked_table TEXT, walked_schema TEXT, key_order TEXT, last_key TEXT, end_key TEXT, rows_done BIGINT, rows_estimate BIGINT,
  ground TEXT, ground_order INTEGER, started_at VARCHAR(24), updated_at VARCHAR(24), run_id VARCHAR(36) NOT NULL`;

/** How far a backfill has got. The row is deleted when the file is recorded as applied. */
export interface Cursor {
  name: string;
  state: 'walking' | 'done';
  walked_table: string;
  walked_schema: string;
  key_order: string;
  /** As JSON: the last key that is done, and the greatest that the table had at the start. */
  last_key: string | null;
  end_key: string | null;
  rows_done: number;
  rows_estimate: number;
  /**
   * The ground is a digest of the migrations that were applied when the backfill began, and `ground_order` is the last
   * one's place in the apply order. The plain loop empties `ground` when another runner, such as sequelize-cli, gets to
   * the file.
   */
  ground: string;
  ground_order: number;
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

export function progressOf({ state, rows_done, rows_estimate, updated_at }: Omit<Cursor, 'name'>): BackfillProgress {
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

  /**
   * Creates the table, under the run lock. It cannot be unlogged: a crash of the server would then lose the cursor, and
   * the rows would be done again.
   */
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
   * Locks and reads the cursor in a batch's transaction. Returns undefined if it has been reset, or its ground has
   * changed.
   */
  async lock({ name, run_id }: Cursor): Promise<Cursor | undefined> {
    const { engine, store } = this.database;
    const [row] = await engine.main.query(`SELECT * FROM ${this.table} WHERE id = '${store.idOf(name)}' FOR UPDATE`);
    const cursor = row && cursorIn(row);
    return cursor?.run_id === run_id && (await this.standsFirm(cursor)) ? cursor : undefined;
  }

  /**
   * Whether every migration that was applied when the backfill began has stayed applied. An undo may have dropped the
   * column that it was filling.
   */
  async standsFirm({ ground, ground_order }: Cursor): Promise<boolean> {
    return ground === (await this.groundUpTo(ground_order));
  }

  /** Computes a digest that changes when a migration up to that place in the apply order is undone, or is run again. */
  async groundUpTo(order: number): Promise<string> {
    const { main, tables, hasTransactionalDdl } = this.database.engine;
    // On MySQL this must be a locking read. A plain one would start the transaction's snapshot, and the batch would
    // then see its rows as they were before it locked them.
    const [row] = await main.query(
      `SELECT COUNT(*) AS applied, MAX(started_at) AS latest FROM ${tables.journal}
        WHERE history = ${tables.literal(tables.historyKey)} AND state = 'applied' AND apply_order BETWEEN 1 AND ${order}
        ${hasTransactionalDdl ? '' : 'LOCK IN SHARE MODE'}`,
    );
    return `${String(row!.applied)} ${String(row!.latest)}`;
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
  return {
    ...cursor,
    rows_done: Number(cursor.rows_done),
    rows_estimate: Number(cursor.rows_estimate),
    ground_order: Number(cursor.ground_order),
  };
}

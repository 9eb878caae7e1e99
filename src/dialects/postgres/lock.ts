import { createHash } from 'node:crypto';
import { codeOf } from '../../base/errors';
import type { Connection, ConnectionSource, ServerSession } from '../../database/connection';
import type { RunLock } from '../../database/engine';
import { assertLockHeld, describeSession, SESSION_COLUMNS, type SessionRow } from './sql';
import type { Server } from './server';

const NOT_PERMITTED = '42501';

/**
 * Two advisory locks, from a hash of the history table's name; PostgreSQL keeps them apart by database. The run lock
 * is held for the whole run. The fence is held by each work transaction behind a pooler, where a dead runner's
 * statement can outlive its run lock, and by each batch of a backfill. A new runner waits until it is free.
 */
export abstract class PostgresLock implements RunLock {
  sessionId = '';
  /** SQL to send as part of a transaction, which makes it fail unless the run lock is still ours. */
  fence = '';
  protected readonly runKey: string;
  protected readonly fenceKey: string;

  constructor(
    protected readonly main: Connection,
    historyKey: string,
  ) {
    const hash = createHash('sha256').update(`lockstep\0${historyKey}`).digest();
    const [high, low] = [hash.readUInt32BE(0) >>> 1, hash.readUInt32BE(4) >>> 1];
    this.runKey = `${high}, ${low}`;
    this.fenceKey = `${high}, ${low ^ 1}`;
  }

  get ownLockSql(): string {
    return `SELECT pid FROM ${this.holdersOf(this.runKey, this.fenceKey)} AND pid = ${this.sessionId || this.main.sessionId}`;
  }

  protected abstract tryRunLock(): Promise<boolean>;
  protected abstract unlock(): Promise<unknown>;

  async release(): Promise<void> {
    await this.unlock();
    this.sessionId = this.fence = '';
  }

  // A batch takes the fence and then looks for the run lock, while a runner takes the run lock and then tries the
  // fence. So if both come at once, at least one is sure to see the other.
  async tryTurn(): Promise<boolean> {
    return (
      (await ask(this.main, `pg_try_advisory_xact_lock(${this.fenceKey})`)) &&
      (await this.main.query(`SELECT FROM ${this.holdersOf(this.runKey)}`)).length === 0
    );
  }

  /** There is nothing to do, since the turn is a transaction-level lock and has ended with the batch's transaction. */
  async endTurn(): Promise<void> {}

  async tryAcquire(): Promise<boolean> {
    return (
      (this.sessionId !== '' || (await this.tryRunLock())) &&
      ask(this.main, `pg_try_advisory_xact_lock(${this.fenceKey})`)
    );
  }

  async holders(): Promise<ServerSession[]> {
    const pids = `SELECT DISTINCT pid FROM ${this.holdersOf(this.runKey, this.fenceKey)}`;
    const rows = await this.main
      .query<SessionRow>(`SELECT ${SESSION_COLUMNS} FROM pg_catalog.pg_stat_activity WHERE pid IN (${pids})`)
      .catch((error) => {
        // A hardened server lets nobody read pg_stat_activity.
        if (codeOf(error) !== NOT_PERMITTED) throw error;
        return this.main.query<SessionRow>(pids);
      });
    return rows.map(describeSession).filter(({ id }) => id !== this.sessionId);
  }

  protected holdersOf(...keys: string[]): string {
    return `pg_catalog.pg_locks WHERE locktype = 'advisory' AND granted AND objsubid = 2
      AND database = (SELECT oid FROM pg_catalog.pg_database WHERE datname = pg_catalog.current_database())
      AND (classid, objid) IN (${keys.map((key) => `(${key})`).join(', ')})`;
  }
}

/** Holds the run lock on the connection that does the work, so that no statement of ours can outlive the lock. */
export class SessionLock extends PostgresLock {
  protected async tryRunLock(): Promise<boolean> {
    if (!(await ask(this.main, `pg_try_advisory_lock(${this.runKey})`))) return false;
    this.sessionId = this.main.sessionId;
    // The check takes the lock again, in case a file has released it, as with pg_advisory_unlock_all().
    this.fence = assertLockHeld(`pg_catalog.pg_try_advisory_lock(${this.runKey})`);
    return true;
  }

  /** Advisory locks stack, and each check has taken this one once more, so a single unlock would not free it. */
  protected unlock(): Promise<unknown> {
    return this.main.query('SELECT pg_catalog.pg_advisory_unlock_all()');
  }
}

/**
 * Behind a pooler, a client keeps its server connection only during a transaction. So a second connection holds the run
 * lock in a transaction that stays open and idle.
 */
export class PooledLock extends PostgresLock {
  private holder?: Connection;

  constructor(
    main: Connection,
    historyKey: string,
    private readonly connections: ConnectionSource,
    private readonly server: Server,
  ) {
    super(main, historyKey);
  }

  protected async tryRunLock(): Promise<boolean> {
    const holder = (this.holder ??= await this.connections.open());
    // A concurrent index build waits for older snapshots, and READ COMMITTED holds none between statements.
    const begin = `BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL idle_in_transaction_session_timeout = 0;
      ${this.server.major >= 17 ? 'SET LOCAL transaction_timeout = 0;' : ''}`;
    if (!(await ask(holder, `pg_try_advisory_xact_lock(${this.runKey})`, begin))) {
      await holder.query('ROLLBACK');
      return false;
    }
    const [held] = await holder.query<{ pid: number; virtualtransaction: string }>(
      `SELECT pid, virtualtransaction FROM ${this.holdersOf(this.runKey)}`,
    );
    this.sessionId = String(held!.pid);
    // The pid alone would not do: the pooler may hand that backend to the next runner.
    const isOurs = `pid = ${held!.pid} AND virtualtransaction = '${held!.virtualtransaction}'`;
    this.fence = `SELECT pg_catalog.pg_advisory_xact_lock_shared(${this.fenceKey});
      ${assertLockHeld(`EXISTS (SELECT FROM ${this.holdersOf(this.runKey)} AND ${isOurs})`)}`;
    return true;
  }

  protected unlock(): Promise<unknown> {
    return this.holder!.query('ROLLBACK');
  }
}

async function ask(connection: Connection, call: string, before = ''): Promise<boolean> {
  const [row] = await connection.query<{ answer: boolean }>(`${before} SELECT pg_catalog.${call} AS answer`);
  return row?.answer === true;
}

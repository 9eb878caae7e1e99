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
  /** Part of a transaction: fails it unless the run lock is still ours. */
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

  // The fence comes first. A runner asks for the two in the other order, so one of us is sure to see the other.
  async tryTurn(): Promise<boolean> {
    return (
      (await ask(this.main, `pg_try_advisory_xact_lock(${this.fenceKey})`)) &&
      (await this.main.query(`SELECT FROM ${this.holdersOf(this.runKey)}`)).length === 0
    );
  }

  /** It has ended with the transaction. */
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

/** On the connection that does the work, so that the lock lasts exactly as long as any statement of ours. */
export class SessionLock extends PostgresLock {
  protected async tryRunLock(): Promise<boolean> {
    if (!(await ask(this.main, `pg_try_advisory_lock(${this.runKey})`))) return false;
    this.sessionId = this.main.sessionId;
    // Takes it again, in case a file let go of it.
    this.fence = assertLockHeld(`pg_catalog.pg_try_advisory_lock(${this.runKey})`);
    return true;
  }

  /** Each fence has taken it once more, so one unlock would not free it. */
  protected unlock(): Promise<unknown> {
    return this.main.query('SELECT pg_catalog.pg_advisory_unlock_all()');
  }
}

/** Behind a pooler only a transaction keeps its server connection, so a second connection idles in one. */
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
    // READ COMMITTED holds no snapshot between statements, which a concurrent index build would wait for.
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

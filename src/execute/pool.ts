import { setTimeout as sleep } from 'node:timers/promises';
import { ignore, MigrationFailedError } from '../base/errors';
import { awaitsOnly } from '../base/event-loop';
import { timeLimits } from '../base/time-limits';
import type { Connection, ServerSession } from '../database/connection';
import type { Statement } from '../sql/statement';
import type { Siblings } from './lock-monitor';
import { isLocksteps, SECOND_CONNECTION } from './policy';
import { Session, type SessionContext } from './session';

// Sequelize's default pool size.
const DEFAULT_CONNECTIONS = 5;

/**
 * Stands in for Sequelize's pool. Everything goes to the main connection, which holds the lock, except what overlaps
 * a transaction of the file's: that gets another connection, as it would under sequelize-cli.
 */
export class Pool implements Siblings {
  readonly main: Session;
  readonly sessions: Session[];
  private readonly free: Session[] = [];
  private readonly waiters: ((session: Session) => void)[] = [];
  private opened = 1;
  private isMainReserved = false;
  /** A further session on which the file has sent BEGIN as an ordinary query. Its next such queries go there too. */
  private inRawTransaction?: Session;
  private isClosed = false;

  constructor(private readonly context: SessionContext) {
    this.main = new Session(context.database.engine.sessionDriver, context, this);
    this.sessions = [this.main];
  }

  /** A query that belongs to no Sequelize transaction. */
  async executePlain(statements: Statement[]): Promise<unknown> {
    if (!this.isMainReserved && !this.inRawTransaction) return this.main.execute(statements);
    // This query may open one connection beyond the pool's size, since all the others may be in transactions that are
    // waiting for it.
    const session = this.inRawTransaction ?? (await this.reserve(1));
    try {
      return await this.execute(statements, session);
    } finally {
      if (session.transaction.name === 'own') this.inRawTransaction = session;
      else if (!this.free.includes(session)) this.release(session);
    }
  }

  async execute(statements: Statement[], session: Session): Promise<unknown> {
    const { main } = this;
    // Work that Lockstep holds back on the main session must commit before another session can see it. Even if nothing
    // is open there yet, its first query may be on its way, and about to open a transaction of Lockstep's.
    const mayHoldBack =
      isLocksteps(main.transaction) || (main.transaction.name === 'none' && this.context.state.mode === 'auto');
    if (session !== main && mayHoldBack) {
      await main.between(() => main.apply({ type: 'elsewhere', because: SECOND_CONNECTION }));
    }
    return session.execute(statements);
  }

  /**
   * Gives a session for the caller's sole use. If none is free, the caller gets a new one or the next to be released,
   * whichever comes first, since a pooler may have no room for another connection.
   */
  reserve(beyondPool = 0): Promise<Session> {
    if (!this.isMainReserved && this.main.transaction.name !== 'own') {
      this.isMainReserved = true;
      return Promise.resolve(this.main);
    }
    if (this.free.length) return Promise.resolve(this.free.pop()!);
    const { max = DEFAULT_CONNECTIONS } = (this.context.run.settings.sequelizeOptions.pool ?? {}) as { max?: number };
    return new Promise((resolve) => {
      this.waiters[beyondPool ? 'unshift' : 'push'](resolve);
      if (this.opened >= Math.max(max, 2) + beyondPool) return;
      this.opened++;
      this.openSession().catch((error) => this.waiters.includes(resolve) && this.context.lifetime.abort(error));
    });
  }

  release(session: Session): void {
    if (this.inRawTransaction === session) this.inRawTransaction = undefined;
    const next = this.waiters.shift();
    if (next) next(session);
    else if (session === this.main) this.isMainReserved = false;
    else this.free.push(session);
  }

  isBlockedByIdle(waiter: Connection, blockers: ServerSession[], since: number): boolean {
    return this.holdersBeside(waiter).some(
      ({ driver, monitor }) =>
        monitor.idleSince <= since && blockers.some(({ id }) => id === driver.connection.sessionId),
    );
  }

  awaitsOnlyQueries(): boolean {
    return awaitsOnly(this.sessions.filter(({ driver }) => driver.connection.busy).length);
  }

  /**
   * Fails a file that is stuck behind a pooler: one of its queries waits for a server connection, while its own idle
   * transactions keep theirs.
   */
  failIfStarved(waiter?: Connection): void {
    const holders = this.holdersBeside(waiter);
    const isStuck = holders.every(({ monitor }) => monitor.idleSince <= performance.now() - timeLimits.starved);
    if (holders.length === 0 || !isStuck || (!waiter && this.waiters.length === 0)) return;
    this.context.lifetime.abort(
      new MigrationFailedError(
        "A query has no connection, while the migration's own transactions keep theirs.",
        'Pass { transaction } to every call inside a transaction, or give the pooler a larger pool.',
      ),
    );
  }

  /** Cancels on the server whatever is still running, and drops a connection that will not stop. */
  async halt(): Promise<void> {
    const { onMonitorConnection } = this.context.database.connections;
    const deadline = Date.now() + timeLimits.cancelFor;
    await Promise.all(
      this.sessions.map(async ({ driver: { connection }, queue, turns, monitor }) => {
        const isIdle = (ms: number): Promise<boolean> =>
          Promise.race([Promise.all([queue.idle, turns.idle]).then(() => true), sleep(ms, false, { ref: false })]);
        for (let patience = 50; !(await isIdle(patience)); patience = 500) {
          if (Date.now() > deadline) connection.lose('a statement could not be cancelled');
          // A statement of the file's is cancelled at the first check. One of Lockstep's gets until the second, since
          // it may be a commit, whose answer is worth waiting for.
          else if (connection.busy && (monitor.idleSince === Infinity || patience > 50)) {
            await connection.cancel(onMonitorConnection);
          }
        }
      }),
    );
  }

  /** Closes the further sessions. Gives false if one of them may have left something that a rollback does not undo. */
  async close(open: 'commit' | 'rollback'): Promise<boolean> {
    this.isClosed = true;
    for (const session of this.sessions) session.close();
    const closing = this.sessions.splice(1).map(async ({ driver }) => {
      const isClean = await driver.reset(open).then(() => driver.cleanUp(), ignore);
      await this.context.database.connections.release(driver.connection);
      return isClean;
    });
    return (await Promise.all(closing)).every(Boolean);
  }

  private holdersBeside(waiter?: Connection): Session[] {
    return this.sessions.filter(({ driver }) => driver.connection !== waiter && driver.holdsLocks);
  }

  private async openSession(): Promise<void> {
    const { engine, connections } = this.context.database;
    const starving = setInterval(() => this.failIfStarved(), timeLimits.starved).unref();
    const driver = await engine.openSessionDriver().finally(() => clearInterval(starving));
    await driver.configure(true);
    if (this.isClosed) return connections.release(driver.connection);
    const session = new Session(driver, this.context, this);
    this.sessions.push(session);
    this.release(session);
  }
}

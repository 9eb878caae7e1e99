import { setTimeout as sleep } from 'node:timers/promises';
import { ignore, MigrationFailedError } from '../base/errors';
import { timeLimits } from '../base/time-limits';
import type { ServerSession } from '../database/connection';
import { isPostponed } from '../policy/states';
import type { Statement } from '../sql/statement';
import type { Attempt } from './attempt';
import { Session } from './session';

// Sequelize's default pool size.
const DEFAULT_CONNECTIONS = 5;
const OVERLAP = 'it uses a second connection';

/**
 * Stands in for Sequelize's pool. Everything goes to the main connection, which holds the lock, except what overlaps
 * a transaction of the file's: that gets another connection, as it would under sequelize-cli.
 */
export class Pool {
  readonly main: Session;
  readonly lanes: Session[];
  private readonly free: Session[] = [];
  private readonly waiting: ((lane: Session) => void)[] = [];
  private opened = 1;
  private isMainReserved = false;
  /** A further lane on which a plain query has sent BEGIN. */
  private inRawTransaction?: Session;
  private isClosed = false;

  constructor(private readonly attempt: Attempt) {
    this.main = new Session(attempt, attempt.database.engine.work);
    this.lanes = [this.main];
  }

  /** A query that belongs to no Sequelize transaction. */
  async executePlain(statements: Statement[]): Promise<unknown> {
    if (!this.isMainReserved && !this.inRawTransaction) return this.main.execute(statements);
    // It may have one more than the pool, since every transaction may be waiting for such a query.
    const lane = this.inRawTransaction ?? (await this.reserve(1));
    try {
      return await this.execute(statements, lane);
    } finally {
      if (lane.phase.name === 'own') this.inRawTransaction = lane;
      else if (!this.free.includes(lane)) this.release(lane);
    }
  }

  async execute(statements: Statement[], lane: Session): Promise<unknown> {
    const { main, attempt } = this;
    // Only the main lane postpones, and only while it is the one that writes.
    if (lane !== main && statements.some(({ kind }) => kind !== 'read')) {
      attempt.advance({ ...attempt.standing, wish: 'never' }, OVERLAP);
    }
    if (lane !== main && isPostponed(main.phase)) await main.notify({ type: 'elsewhere', because: OVERLAP });
    return lane.execute(statements);
  }

  /** A lane to itself: a new one, or one that is released first, as a pooler may have no room for more. */
  reserve(beyondPool = 0): Promise<Session> {
    if (!this.isMainReserved && this.main.phase.name !== 'own') {
      this.isMainReserved = true;
      return Promise.resolve(this.main);
    }
    if (this.free.length) return Promise.resolve(this.free.pop()!);
    const { max = DEFAULT_CONNECTIONS } = (this.attempt.run.settings.sequelizeOptions.pool ?? {}) as { max?: number };
    return new Promise((resolve) => {
      this.waiting[beyondPool ? 'unshift' : 'push'](resolve);
      if (this.opened >= Math.max(max, 2) + beyondPool) return;
      this.opened++;
      this.openLane().catch((error) => this.waiting.includes(resolve) && this.attempt.abort(error));
    });
  }

  release(lane: Session): void {
    if (this.inRawTransaction === lane) this.inRawTransaction = undefined;
    const next = this.waiting.shift();
    if (next) next(lane);
    else if (lane === this.main) this.isMainReserved = false;
    else this.free.push(lane);
  }

  /** Whether a pause would keep tables locked, with nothing to give way. */
  get holdsLocks(): boolean {
    return this.lanes.some(({ work, phase }) => work.holdsLocks && phase.name !== 'postponing');
  }

  /** By a transaction of the file's that has done nothing since then, and so is likely to be awaiting the waiter. */
  isBlockedBySelf(waiter: Session, blockers: ServerSession[], since: number): boolean {
    return this.lanes.some(
      ({ work: { connection, holdsLocks }, lookout }) =>
        connection !== waiter.work.connection &&
        holdsLocks &&
        lookout.isIdleSince(since) &&
        blockers.some(({ id }) => id === connection.sessionId),
    );
  }

  /** Behind a pooler: the file waits for a server connection, while its own transactions keep theirs and their locks. */
  failIfStarved(waiter?: Session): void {
    // While a note waits, it is Lockstep and not the file that keeps those transactions from ending.
    if (this.attempt.mark.isAwaitingSpare) return;
    const holders = this.lanes.filter((lane) => lane !== waiter && lane.work.holdsLocks);
    const isStuck =
      holders.length > 0 && holders.every(({ lookout }) => lookout.isIdleSince(performance.now() - timeLimits.starved));
    if (!isStuck || (!waiter && this.waiting.length === 0)) return;
    this.attempt.abort(
      new MigrationFailedError(
        "A query has no connection, while the migration's own transactions keep theirs.",
        'Pass { transaction } to every call inside a transaction, or give the pooler a larger pool.',
      ),
    );
  }

  /** Cancels on the server whatever is still running, and drops a connection that will not stop. */
  async halt(): Promise<void> {
    const { onMonitorConnection } = this.attempt.database.connections;
    const deadline = Date.now() + timeLimits.cancelFor;
    await Promise.all(
      this.lanes.map(async ({ work: { connection }, queue, turns, lookout }) => {
        const isIdle = (ms: number): Promise<boolean> =>
          Promise.race([Promise.all([queue.idle, turns.idle]).then(() => true), sleep(ms, false, { ref: false })]);
        for (let patience = 50; !(await isIdle(patience)); patience = 500) {
          if (Date.now() > deadline) connection.lose('a statement could not be cancelled');
          // Our own statements get longer, since the answer to a commit is worth waiting for.
          else if (connection.busy && (lookout.isRunning || patience > 50))
            await connection.cancel(onMonitorConnection);
        }
      }),
    );
  }

  /** Gives whether the further connections are sure to have left nothing that did not commit. */
  async close(open: 'commit' | 'rollback'): Promise<boolean> {
    this.isClosed = true;
    for (const lane of this.lanes) lane.close();
    const closing = this.lanes.splice(1).map(async ({ work }) => {
      const isClean = await work.reset(open).then(() => work.cleanUp(), ignore);
      await this.attempt.database.connections.release(work.connection);
      return isClean;
    });
    return (await Promise.all(closing)).every(Boolean);
  }

  private async openLane(): Promise<void> {
    const { engine, connections } = this.attempt.database;
    const starving = setInterval(() => this.failIfStarved(), timeLimits.starved).unref();
    const work = await engine.openWork().finally(() => clearInterval(starving));
    await work.configure(true);
    if (this.isClosed) return connections.release(work.connection);
    const lane = new Session(this.attempt, work);
    this.lanes.push(lane);
    this.release(lane);
  }
}

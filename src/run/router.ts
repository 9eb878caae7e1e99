import { setTimeout as sleep } from 'node:timers/promises';
import { ignore } from '../base/errors';
import type { Session } from '../database/connection';
import { isPostponed } from '../policy/states';
import type { Statement } from '../sql/statement';
import type { Attempt } from './attempt';
import { Lane } from './lane';

// Sequelize's default pool size.
const DEFAULT_CONNECTIONS = 5;
const CANCEL_FOR_MS = 5000;
const OVERLAP = 'it uses a second connection';

/**
 * Stands in for Sequelize's pool. Everything goes to the main connection, which holds the lock, except what overlaps
 * a transaction of the file's: that gets another connection, as it would under sequelize-cli.
 */
export class Router {
  readonly main: Lane;
  readonly lanes: Lane[];
  private readonly free: Lane[] = [];
  private readonly waiting: ((lane: Lane) => void)[] = [];
  private opened = 1;
  private isMainReserved = false;
  /** For plain queries while the main lane is reserved. */
  private overflow?: Promise<Lane>;
  private overflowLane?: Lane;

  constructor(private readonly attempt: Attempt) {
    this.main = new Lane(attempt, attempt.database.engine.work);
    this.lanes = [this.main];
  }

  /** Without a lane, it is a query that belongs to no Sequelize transaction. */
  async execute(statements: Statement[], lane?: Lane): Promise<unknown> {
    const { main, attempt } = this;
    if (lane ? lane === main : !this.isMainReserved && this.overflowLane?.phase.name !== 'own') {
      return main.execute(statements);
    }

    // Only the main lane postpones, and only while it is the one that writes.
    if (statements.some(({ kind }) => kind !== 'read')) {
      attempt.advance({ ...attempt.standing, wish: 'never' }, OVERLAP);
    }
    if (isPostponed(main.phase)) await main.notify({ type: 'elsewhere', because: OVERLAP });
    return (lane ?? (this.overflowLane = await (this.overflow ??= this.openLane()))).execute(statements);
  }

  /** A lane for one Sequelize transaction, or for a file that asks for a connection. */
  async reserve(): Promise<Lane> {
    if (!this.isMainReserved && this.main.phase.name !== 'own') {
      this.isMainReserved = true;
      return this.main;
    }
    const { max = DEFAULT_CONNECTIONS } = (this.attempt.run.settings.sequelizeOptions.pool ?? {}) as { max?: number };
    if (this.free.length) return this.free.pop()!;
    if (this.opened >= Math.max(max, 2)) return new Promise((resolve) => this.waiting.push(resolve));
    this.opened++;
    return this.openLane();
  }

  release(lane: Lane): void {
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
  isBlockedBySelf(waiter: Lane, blockers: Session[], since: number): boolean {
    return this.lanes.some(
      ({ work: { connection, holdsLocks }, lookout }) =>
        connection !== waiter.work.connection &&
        holdsLocks &&
        lookout.isIdleSince(since) &&
        blockers.some(({ id }) => id === connection.sessionId),
    );
  }

  /** Cancels on the server whatever is still running, and drops a connection that will not stop. */
  async halt(): Promise<void> {
    const { aside } = this.attempt.database.connections;
    const deadline = Date.now() + CANCEL_FOR_MS;
    await Promise.all(
      this.lanes.map(async ({ work: { connection }, queue, turns, lookout }) => {
        const isIdle = (ms: number): Promise<boolean> =>
          Promise.race([Promise.all([queue.idle, turns.idle]).then(() => true), sleep(ms, false, { ref: false })]);
        for (let patience = 50; !(await isIdle(patience)); patience = 500) {
          if (Date.now() > deadline) connection.lose('a statement could not be cancelled');
          // Our own statements get longer, since the answer to a commit is worth waiting for.
          else if (connection.busy && (lookout.isRunning || patience > 50)) await connection.cancel(aside);
        }
      }),
    );
  }

  /** Gives whether the further connections are sure to have left nothing that did not commit. */
  async close(open: 'commit' | 'rollback'): Promise<boolean> {
    for (const lane of this.lanes) lane.close();
    const closing = this.lanes.splice(1).map(async ({ work }) => {
      const isClean = await work.reset(open).then(() => work.cleanUp(), ignore);
      await this.attempt.database.connections.release(work.connection);
      return isClean;
    });
    return (await Promise.all(closing)).every(Boolean);
  }

  private async openLane(): Promise<Lane> {
    const work = await this.attempt.ownWork(async () => {
      const opened = await this.attempt.database.engine.openWork();
      await opened.configure(true);
      return opened;
    });
    const lane = new Lane(this.attempt, work);
    this.lanes.push(lane);
    return lane;
  }
}

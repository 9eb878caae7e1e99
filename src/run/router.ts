import { setTimeout as sleep } from 'node:timers/promises';
import { type LockstepError, MigrationFailedError } from '../base/errors';
import type { Statement } from '../sql/statement';
import type { Attempt } from './attempt';
import { TableBusyError } from '../context/backoff';
import { Lane } from './lane';

// Sequelize's default pool size.
const DEFAULT_CONNECTIONS = 5;
const CANCEL_FOR_MS = 5000;
const OVERLAP = 'it uses a second connection beside a transaction of its own';

/**
 * Stands in for Sequelize's pool. Everything goes to the main connection, which holds the lock, except what overlaps
 * a transaction of the file's: that gets another connection, as it would under sequelize-cli.
 */
export class Router {
  readonly main: Lane;
  private readonly lanes: Lane[];
  private readonly free: Lane[] = [];
  private readonly waiting: ((lane: Lane) => void)[] = [];
  private opened = 1;
  /** While a transaction has the main lane: settles once our wrapper is out of its way. */
  private handover?: Promise<void>;
  private overflow?: Promise<Lane>;
  private overflowLane?: Lane;

  constructor(private readonly attempt: Attempt) {
    this.main = new Lane(attempt, attempt.database.engine.main, true);
    this.lanes = [this.main];
  }

  /** A query that belongs to no Sequelize transaction. */
  async executePlain(statements: Statement[]): Promise<unknown> {
    if (!this.handover && !this.overflowLane?.inOwnTransaction) return this.main.execute(statements);
    if (statements.some(({ kind }) => kind !== 'read')) this.attempt.stopWrapping(OVERLAP);
    await this.handover;
    this.overflowLane = await (this.overflow ??= this.openLane());
    return this.overflowLane.execute(statements);
  }

  /** A lane for one Sequelize transaction. */
  async reserve(): Promise<Lane> {
    const { main } = this;
    if (!this.handover && !main.inOwnTransaction) {
      this.handover = main.queue.run(() => main.endWrapper('it has a transaction of its own after other changes'));
      await this.handover;
      return main;
    }
    this.attempt.stopWrapping(OVERLAP);
    await this.handover;
    const { max = DEFAULT_CONNECTIONS } = (this.attempt.run.settings.sequelizeOptions.pool ?? {}) as { max?: number };
    if (this.free.length) return this.free.pop()!;
    if (this.opened >= Math.max(max, 2)) return new Promise((resolve) => this.waiting.push(resolve));
    this.opened++;
    return this.openLane();
  }

  release(lane: Lane): void {
    const next = this.waiting.shift();
    if (next) next(lane);
    else if (lane === this.main) this.handover = undefined;
    else this.free.push(lane);
  }

  get hasOpenTransaction(): boolean {
    return this.lanes.some((lane) => lane.inOwnTransaction);
  }

  /** No table may stay locked during a back-off, except by a transaction of the file's that is still getting on. */
  mayWaitFor(waiter: Lane, since: number): boolean {
    const holders = this.holdersBeside(waiter);
    const isGettingOn = (lane: Lane): boolean => lane.connection.busy || lane.lastActive > since;
    return holders.length === 0 || (this.isBlockedBySelf(waiter) && holders.some(isGettingOn));
  }

  explainBusy(waiter: Lane, { text }: Statement): LockstepError {
    if (!this.isBlockedBySelf(waiter)) return new TableBusyError(waiter.connection.blockers, text);
    return new MigrationFailedError(
      "A statement is blocked by the migration's own open transaction, because it was sent outside it.",
      'Pass { transaction } to every call inside the transaction.',
      { statement: text },
    );
  }

  /** Cancels on the server whatever is still running, and drops a connection that will not stop. */
  async halt(): Promise<void> {
    const { aside } = this.attempt.database.connections;
    const deadline = Date.now() + CANCEL_FOR_MS;
    await Promise.all(
      this.lanes.map(async ({ connection, queue }) => {
        const isIdle = (ms: number): Promise<boolean> =>
          Promise.race([queue.idle.then(() => !connection.busy), sleep(ms, false, { ref: false })]);
        for (let patience = 50; !(await isIdle(patience)); patience = 500) {
          if (Date.now() > deadline) connection.lose('a statement could not be cancelled');
          else await Promise.all([connection.busy && connection.cancel(aside), sleep(20)]);
        }
      }),
    );
  }

  async closeExtras(): Promise<void> {
    const extras = this.lanes.splice(1);
    await Promise.all(extras.map(({ connection }) => this.attempt.database.connections.release(connection)));
  }

  private holdersBeside(waiter: Lane): Lane[] {
    return this.lanes.filter(
      (lane) => lane !== waiter && this.attempt.database.engine.work.holdsLocks(lane.connection),
    );
  }

  private isBlockedBySelf(waiter: Lane): boolean {
    const holders = this.holdersBeside(waiter).map(({ connection }) => connection.sessionId);
    const { blockers } = waiter.connection;
    // Behind a pooler only the label, which holds the start of the run's id, shows a session to be ours.
    const isOurs = blockers.some(
      ({ id, description }) => holders.includes(id) || description.includes(this.attempt.run.id.slice(0, 8)),
    );
    return holders.length > 0 && (isOurs || blockers.length === 0);
  }

  private async openLane(): Promise<Lane> {
    const { connections, engine } = this.attempt.database;
    const connection = await this.attempt.ownWork(async () => {
      const opened = await connections.open();
      await engine.work.configure(opened, true);
      return opened;
    });
    const lane = new Lane(this.attempt, connection, false);
    this.lanes.push(lane);
    return lane;
  }
}

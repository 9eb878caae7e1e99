import { AsyncResource } from 'node:async_hooks';
import { ConnectionError, detailsOf, fieldOf, ignore, InputError, messageOf } from '../base/errors';
import { Serial } from '../base/serial';
import type { Settings } from '../config/settings';
import type { Stream } from './socket';

export type Row = Record<string, unknown>;

/** Whether the server says that a transaction is open. */
export type TransactionStatus = 'none' | 'open' | 'failed';

/** What the server says of a connection that we are waiting on. */
export interface Activity {
  state: 'working' | 'idle' | 'gone' | 'unknown';
  blockers: ServerSession[];
  waitsFor?: 'table' | 'other';
}

export interface ServerSession {
  id: string;
  description: string;
  /**
   * The blocker is autovacuum, or is itself waiting for us. The server cancels autovacuum, or breaks the deadlock, only
   * once our wait has outlasted deadlock_timeout.
   */
  needsPatience?: boolean;
}

/** Runs something on the monitor's connection. Gives undefined if that fails or takes long. */
export type MonitorConnection = <T>(work: (monitor: Connection) => Promise<T>) => Promise<T | undefined>;

/** Gives a run its connections besides the main one. */
export interface ConnectionSource {
  open(): Promise<Connection>;
  readonly onMonitorConnection: MonitorConnection;
  /** Whether the server answered the latest try on the monitor's connection at all, if only to refuse it. */
  readonly serverAnswered: boolean;
}

export function lostRunLock(): ConnectionError {
  return new ConnectionError('Lost the run lock, so another runner may be at work.', 'Run it again.');
}

export function turnedReadOnly(error: unknown): ConnectionError {
  return new ConnectionError(
    `The database has become read-only, as it does in a failover: ${messageOf(error)}`,
    'Run it again, against the primary.',
    detailsOf(error),
  );
}

export function afterConnectHooks(
  options: Settings['sequelizeOptions'],
): ((client: object, config: object) => Promise<unknown>)[] {
  return [fieldOf(options.hooks, 'afterConnect') ?? []].flat() as ReturnType<typeof afterConnectHooks>;
}

const GOODBYE_MS = 1000;

/** One session with the server. It does one thing at a time, and once lost it stays lost. */
export abstract class Connection {
  /** The server's own id for the session, or empty if unknown. Behind a proxy, the handshake gives a different one. */
  sessionId = '';
  abstract readonly transaction: TransactionStatus;
  /** The client object of pg or mysql2, for a file that asks for the driver's own connection. */
  abstract readonly driverClient: object;
  lost?: ConnectionError;
  onLost: (error: ConnectionError) => void = ignore;
  busy = false;
  /** We have asked for the latest request to be cancelled. */
  isCancelling = false;
  /** When it last became busy or idle. */
  since = performance.now();
  /** Who last blocked it, as far as the watchdog saw. */
  blockers: ServerSession[] = [];
  /**
   * The watchdog calls this at each tick while the connection is busy, with the server's answer if it has a new one.
   */
  onWatch: (activity?: Activity) => void = ignore;
  private readonly queue = new Serial();
  /**
   * A cancellation opens a socket. It is opened in this async context, so that it is not taken for the work of a
   * running file that is forbidden to open any.
   */
  private readonly ownContext = new AsyncResource('Connection');
  private abandon: (error: Error) => void = ignore;

  constructor(protected readonly socket: Stream) {}

  /** Runs Lockstep's own SQL, and gives the rows of its last statement. */
  abstract query<T = Row>(sql: string): Promise<T[]>;
  /** Sends a heartbeat that changes no state, whether or not a transaction is open. */
  abstract ping(): Promise<unknown>;
  abstract activity(observer: Connection): Promise<Activity>;
  protected abstract askToCancel(onMonitorConnection: MonitorConnection): Promise<unknown>;
  protected abstract sayGoodbye(): Promise<unknown>;

  get bytesRead(): number {
    return this.socket.bytesRead ?? 0;
  }

  /**
   * Asks the server to stop the running statement. The queue is held until the request is through, since it could
   * otherwise stop the next statement instead.
   */
  cancel(onMonitorConnection: MonitorConnection): Promise<unknown> {
    this.isCancelling = true;
    const asking = this.ownContext.runInAsyncScope(() => this.askToCancel(onMonitorConnection));
    void this.queue.run(() => asking);
    return asking;
  }

  /** Runs a config's afterConnect hooks, as Sequelize does on each new session. */
  async runHooks({ sequelizeOptions, target }: Settings): Promise<void> {
    const { host, port, database, user: username, password, driverOptions: dialectOptions } = target;
    for (const hook of afterConnectHooks(sequelizeOptions)) {
      await this.request(async () =>
        hook(this.driverClient, { host, port, database, username, password, dialectOptions }),
      ).catch((error) => {
        throw (
          this.lost ?? new InputError(`The config's afterConnect hook failed: ${messageOf(error)}`, 'Correct the hook.')
        );
      });
    }
  }

  /** Sends our own statements in turn, and leaves no transaction open if one fails. */
  async queryOrRollBack(statements: string[]): Promise<void> {
    try {
      for (const sql of statements) await this.query(sql);
    } catch (error) {
      await this.query('ROLLBACK').catch(ignore);
      throw error;
    }
  }

  protected request<T>(work: () => Promise<T>): Promise<T> {
    return this.queue.run(async () => {
      if (this.lost) throw this.lost;
      this.isCancelling = false;
      this.setBusy(true);
      try {
        return await new Promise<T>((resolve, reject) => {
          this.abandon = reject;
          work().then(resolve, reject);
        });
      } finally {
        this.setBusy(false);
      }
    });
  }

  // An idle socket must not keep Node alive. Node then runs out of work when a file's `up` never settles, which is how
  // Lockstep notices that.
  private setBusy(busy: boolean): void {
    this.busy = busy;
    this.since = performance.now();
    this.socket[busy ? 'ref' : 'unref']?.();
  }

  lose(cause: unknown): void {
    if (this.lost) return;
    this.lost = new ConnectionError(
      `Lost the connection to the database: ${messageOf(cause).replace(/\.$/, '')}.`,
      'Run it again. Lockstep never reconnects in the middle of a run, since its lock went with the connection.',
    );
    this.socket.destroy();
    this.abandon(this.lost);
    this.onLost(this.lost);
  }

  async close(): Promise<void> {
    this.onLost = ignore;
    if (!this.lost && !this.busy) {
      const timer = setTimeout(() => this.lose('closed'), GOODBYE_MS);
      await this.request(() => this.sayGoodbye()).catch(ignore);
      clearTimeout(timer);
    }
    this.lose('closed');
  }
}

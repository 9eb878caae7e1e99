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
  /** Autovacuum, or a session that waits for us in turn: the server steps in only once we have waited long enough. */
  needsPatience?: boolean;
}

/** Runs something on the monitor's connection. Gives undefined if that fails or takes long. */
export type MonitorConnection = <T>(work: (monitor: Connection) => Promise<T>) => Promise<T | undefined>;

/** The further connections of a run. */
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
  /** The server's own id for it, which a proxy's handshake does not give. Empty where that is not known. */
  sessionId = '';
  abstract readonly transaction: TransactionStatus;
  /** For a file that asks for the driver's own connection. */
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
  /** Called at each tick while it is busy, with what the server says if there is news. */
  onWatch: (activity?: Activity) => void = ignore;
  private readonly queue = new Serial();
  /** A cancellation opens a socket, which is ours even while a file runs that may open none. */
  private readonly ownContext = new AsyncResource('Connection');
  private abandon: (error: Error) => void = ignore;

  constructor(protected readonly socket: Stream) {}

  /** Lockstep's own SQL, with the rows of its last statement. */
  abstract query<T = Row>(sql: string): Promise<T[]>;
  /** Traffic that changes no state, in or out of a transaction. */
  abstract ping(): Promise<unknown>;
  abstract activity(observer: Connection): Promise<Activity>;
  protected abstract askToCancel(onMonitorConnection: MonitorConnection): Promise<unknown>;
  protected abstract sayGoodbye(): Promise<unknown>;

  get bytesRead(): number {
    return this.socket.bytesRead ?? 0;
  }

  /** Asks the server to stop the running statement. Nothing more is sent meanwhile, lest that be stopped instead. */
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

  // An idle socket does not keep Node alive. That is how an `up` that never settles shows itself.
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

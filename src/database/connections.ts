import { AsyncResource } from 'node:async_hooks';
import { type ConnectionError, ignore, isServerError } from '../base/errors';
import { Serial } from '../base/serial';
import type { Settings } from '../config/settings';
import { connectOnce } from './connect';
import type { Connection, ConnectionSource, MonitorConnection } from './connection';
import type { Driver } from './engine';
import { Watchdog } from './watchdog';

const CONNECT_MS = 10_000;

/** Every connection of a run. Losing any but the monitor's ends the work. */
export class Connections implements ConnectionSource {
  lost?: ConnectionError;
  onLost: (error: ConnectionError) => void = ignore;
  serverAnswered = true;
  private readonly watched = new Set<Connection>();
  private readonly watchdog: Watchdog;
  private monitor?: Connection;
  private readonly monitorQueue = new Serial();
  private opened = 0;
  private closed = false;

  constructor(
    private readonly driver: Driver,
    private readonly settings: Settings,
    private readonly label: string,
  ) {
    this.watchdog = new Watchdog(this, this.watched, settings);
  }

  watch(connection: Connection): Connection {
    this.watched.add(connection);
    connection.onLost = (error) => {
      this.lost ??= error;
      this.onLost(error);
    };
    return connection;
  }

  async open(): Promise<Connection> {
    return this.watch(await this.connect(CONNECT_MS));
  }

  async release(connection: Connection): Promise<void> {
    this.watched.delete(connection);
    await connection.close();
  }

  readonly onMonitorConnection: MonitorConnection = (work) =>
    this.monitorQueue.run(async () => {
      let timer: NodeJS.Timeout | undefined;
      this.serverAnswered = false;
      try {
        if (!this.monitor || this.monitor.lost) {
          this.monitor = await this.connect(this.watchdog.patienceMs);
          this.serverAnswered = true;
        }
        const { monitor } = this;
        timer = setTimeout(() => monitor.lose('no answer'), this.watchdog.patienceMs);
        const value = await work(monitor);
        this.serverAnswered = true;
        return value;
      } catch (error) {
        if (isServerError(error)) this.serverAnswered = true;
        return undefined;
      } finally {
        clearTimeout(timer);
      }
    });

  async close(): Promise<void> {
    this.closed = true;
    this.watchdog.stop();
    await Promise.all(
      [...this.watched, ...(this.monitor ? [this.monitor] : [])].map((connection) => connection.close()),
    );
  }

  // This is bound to Lockstep's async context, so that a connection which Lockstep opens for a file's query is not
  // taken for the work of that file, which may be forbidden to open any.
  private readonly connect = AsyncResource.bind(async (timeoutMs: number): Promise<Connection> => {
    const connection = await connectOnce(this.driver, this.settings, `${this.label} ${++this.opened}`, timeoutMs);
    if (this.closed) await connection.close();
    return connection;
  });
}

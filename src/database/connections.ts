import { type ConnectionError, ignore, isServerError } from '../base/errors';
import { Serial } from '../base/serial';
import type { Settings } from '../config/settings';
import { connectOnce } from './connect';
import type { MonitorConnection, Connection } from './connection';
import type { Driver } from './engine';
import { Watchdog } from './watchdog';

const CONNECT_MS = 10_000;

/** Every connection of a run. Losing any but the spare one ends the work. */
export class Connections {
  lost?: ConnectionError;
  onLost: (error: ConnectionError) => void = ignore;
  /** Whether the server answered the latest try on the spare connection at all, if only to refuse it. */
  serverAnswered = true;
  private readonly watched = new Set<Connection>();
  private readonly watchdog: Watchdog;
  private spare?: Connection;
  private readonly spareQueue = new Serial();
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
    this.spareQueue.run(async () => {
      let timer: NodeJS.Timeout | undefined;
      this.serverAnswered = false;
      try {
        if (!this.spare || this.spare.lost) {
          this.spare = await this.connect(this.watchdog.patienceMs);
          this.serverAnswered = true;
        }
        const { spare } = this;
        timer = setTimeout(() => spare.lose('no answer'), this.watchdog.patienceMs);
        const value = await work(spare);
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
    await Promise.all([...this.watched, ...(this.spare ? [this.spare] : [])].map((connection) => connection.close()));
  }

  private async connect(timeoutMs: number): Promise<Connection> {
    const connection = await connectOnce(this.driver, this.settings, `${this.label} ${++this.opened}`, timeoutMs);
    if (this.closed) await connection.close();
    return connection;
  }
}

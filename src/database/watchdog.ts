import { ignore } from '../base/errors';
import { formatDuration } from '../log/log';
import type { Settings } from '../config/settings';
import type { Connection, ConnectionSource } from './connection';

// Several probes have to fail, so that one stall of our own event loop cannot pass for a dead link.
const FEWEST_BAD_PROBES = 3;
// MySQL renews its list of lock waits only if nobody has read it for 100 ms, so it is asked less often.
const TICK_MS = { postgres: 100, mysql: 250 };
// The heartbeat is frequent on PostgreSQL, since a pooler may have a short limit on idling in a transaction.
const HEARTBEAT_MS = { postgres: 1000, mysql: 5000 };

interface Suspicion {
  request: number;
  bytesRead: number;
  lastGoodSign: number;
  badProbes: number;
}

/**
 * A slow statement and a dead link look the same from inside, so this asks the server over the monitor's connection. That
 * also shows who blocks us. Idle connections get a heartbeat, as the server drops a silent client.
 */
export class Watchdog {
  /** How long an answer on the monitor's connection may take. */
  readonly patienceMs: number;
  private readonly silenceMs: number;
  private readonly heartbeatMs: number;
  private readonly tickMs: number;
  private restsUntil = 0;
  private readonly timer: NodeJS.Timeout;
  private readonly suspicions = new WeakMap<Connection, Suspicion>();
  private readonly probing = new WeakSet<Connection>();

  constructor(
    private readonly connections: ConnectionSource,
    private readonly watched: Set<Connection>,
    { silenceTimeout, ddlLockTimeout, target }: Settings,
  ) {
    this.silenceMs = silenceTimeout || Infinity;
    this.heartbeatMs = Math.min(this.silenceMs / 6, HEARTBEAT_MS[target.dialect]);
    this.patienceMs = Math.max(Math.min(this.silenceMs / 6, 5000), 1000);
    this.tickMs = Math.max(Math.min((ddlLockTimeout || Infinity) / 4, TICK_MS[target.dialect]), 25);
    this.timer = setInterval(() => this.tick(), this.tickMs).unref();
  }

  stop(): void {
    clearInterval(this.timer);
  }

  private tick(): void {
    const now = performance.now();
    for (const connection of this.watched) {
      if (connection.lost) continue;
      const waited = now - connection.since;
      if (!connection.busy && waited >= this.heartbeatMs) connection.ping().catch(ignore);

      if (!connection.busy || waited < this.tickMs) continue;
      if (this.probing.has(connection) || now < this.restsUntil) {
        connection.onWatch();
      } else {
        this.probing.add(connection);
        void this.probe(connection).finally(() => this.probing.delete(connection));
      }
    }
  }

  private async probe(connection: Connection): Promise<void> {
    const request = connection.since;
    const activity = await this.connections.onMonitorConnection((monitor) => connection.activity(monitor));
    // After a failed probe the watchdog rests, since each refused login adds a line to the server's log.
    if (!activity) this.restsUntil = performance.now() + this.patienceMs / 5;
    const isCurrent = connection.busy && connection.since === request;
    if (isCurrent && activity?.blockers.length) connection.blockers = activity.blockers;
    connection.onWatch(activity && !isCurrent ? { ...activity, waitsFor: undefined } : activity);
    if (!isCurrent) return;

    const { bytesRead } = connection;
    const earlier = this.suspicions.get(connection);
    const isBad = activity ? ['idle', 'gone'].includes(activity.state) : !this.connections.serverAnswered;
    const suspicion =
      earlier?.request === request ? earlier : { request, bytesRead, lastGoodSign: request, badProbes: 0 };
    if (isBad && bytesRead === suspicion.bytesRead) suspicion.badProbes++;
    else Object.assign(suspicion, { bytesRead, lastGoodSign: performance.now(), badProbes: 0 });
    this.suspicions.set(connection, suspicion);

    if (suspicion.badProbes >= FEWEST_BAD_PROBES && performance.now() - suspicion.lastGoodSign >= this.silenceMs) {
      connection.lose(`it was silent for ${formatDuration(this.silenceMs)} (MIGRATE_SILENCE_TIMEOUT)`);
    }
  }
}

import { ignore } from '../base/errors';
import { formatDuration } from '../log/log';
import type { Settings } from '../settings/settings';
import type { Connection } from './connection';
import type { Connections } from './connections';

// So that one stall of our own event loop cannot pass for a dead link.
const FEWEST_BAD_PROBES = 3;

interface Suspicion {
  request: number;
  bytesRead: number;
  lastGoodSign: number;
  badProbes: number;
}

/**
 * A slow statement and a dead link look the same from inside, so this asks the server over a spare connection. That
 * also shows who blocks a statement. Idle connections get a heartbeat, as the server drops a silent client.
 */
export class Watchdog {
  /** How long an answer on the spare connection may take. */
  readonly patienceMs: number;
  private readonly silenceMs: number;
  private readonly heartbeatMs: number;
  private readonly probeAfterMs: number;
  private readonly timer: NodeJS.Timeout;
  private readonly suspicions = new WeakMap<Connection, Suspicion>();
  private readonly probing = new WeakSet<Connection>();

  constructor(
    private readonly connections: Connections,
    private readonly watched: Set<Connection>,
    { silenceTimeout, ddlLockTimeout }: Settings,
  ) {
    this.silenceMs = silenceTimeout || Infinity;
    this.heartbeatMs = Math.min(this.silenceMs / 6, 5000);
    this.patienceMs = Math.max(this.heartbeatMs, 1000);
    this.probeAfterMs = Math.max(Math.min((ddlLockTimeout || Infinity) / 4, this.heartbeatMs), 25);
    this.timer = setInterval(() => this.tick(), this.probeAfterMs).unref();
  }

  stop(): void {
    clearInterval(this.timer);
  }

  private tick(): void {
    for (const connection of this.watched) {
      const waited = performance.now() - connection.since;
      if (connection.lost || this.probing.has(connection)) continue;
      if (!connection.busy && waited >= this.heartbeatMs) connection.ping().catch(ignore);
      if (connection.busy && waited >= this.probeAfterMs) {
        this.probing.add(connection);
        void this.probe(connection).finally(() => this.probing.delete(connection));
      }
    }
  }

  private async probe(connection: Connection): Promise<void> {
    const request = connection.since;
    const activity = await this.connections.aside((spare) => connection.activity(spare));
    if (connection.since !== request) return;
    if (activity?.blockers.length) connection.blockers = activity.blockers;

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

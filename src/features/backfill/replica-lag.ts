import { messageOf } from '../../base/errors';
import { timeLimits } from '../../base/time-limits';
import { loadDriver, sessionLabel } from '../../commands/with-database';
import type { Target } from '../../config/target';
import type { Run } from '../../context/run';
import { connectOnce } from '../../database/connect';
import type { Connection } from '../../database/connection';
import type { Database } from '../../history/database';
import { formatDuration } from '../../log/log';

const LOOK_EVERY_MS = 1000;
const ANSWER_MS = 5000;

// pg_stat_replication also lists logical subscribers and archivers. They are not waited for, since no application reads
// from them, and they may never catch up.
const POSTGRES_LAG = `SELECT pg_catalog.bool_or(state IS NULL) AS is_hidden,
         pg_catalog.max(EXTRACT(epoch FROM replay_lag)) FILTER (WHERE replay_lsn < pg_catalog.pg_current_wal_lsn())::text AS seconds
    FROM pg_catalog.pg_stat_replication
   WHERE NOT EXISTS (SELECT FROM pg_catalog.pg_replication_slots WHERE active_pid = pid AND slot_type = 'logical')`;

/**
 * Holds a backfill back while a replica is behind. If the lag cannot be read, it warns once and lets the backfill go
 * on.
 */
export class ReplicaLag {
  private nextLook = 0;
  private readonly connections = new Map<Target, Connection>();
  private readonly warnings = new Set<string>();

  constructor(
    private readonly run: Run,
    private readonly database: Database,
    private readonly migration: string,
  ) {}

  async untilCaughtUp(): Promise<void> {
    const { settings, log, stop } = this.run;
    if (!settings.maxLag || Date.now() < this.nextLook) return;
    for (let reported = 0; !stop.isRequested; await stop.sleep(LOOK_EVERY_MS)) {
      const lagMs = Math.round(1000 * (await this.seconds()));
      if (lagMs <= settings.maxLag) break;
      if (Date.now() - reported < timeLimits.progressEvery) continue;
      reported = Date.now();
      const { migration } = this;
      const remedy = 'If that replica is meant to be behind, raise MIGRATE_MAX_LAG, or set it to 0.';
      const message = `${migration} waits for a replica that is ${formatDuration(lagMs)} behind.`;
      log.warn('backfill.lag', message, { migration, lagMs, remedy });
    }
    this.nextLook = Date.now() + LOOK_EVERY_MS;
  }

  async close(): Promise<void> {
    await Promise.all([...this.connections.values()].map((connection) => connection.close()));
  }

  private async seconds(): Promise<number> {
    const { target, replicas } = this.run.settings;
    if (target.dialect === 'postgres') {
      return this.onPostgres().catch((error) => this.unknown('the replicas', error, 'Grant this role pg_monitor.'));
    }
    const remedy = 'Check MIGRATE_REPLICA_URL. Its role needs REPLICATION CLIENT, or SLAVE MONITOR on MariaDB.';
    const lags = replicas.map((replica) =>
      this.onMysql(replica).catch((error) => this.unknown(`${replica.host}:${replica.port}`, error, remedy)),
    );
    return Math.max(0, ...(await Promise.all(lags)));
  }

  private async onPostgres(): Promise<number> {
    const [row] = await this.database.engine.main.query(POSTGRES_LAG);
    if (row!.is_hidden) throw new Error('this role may not see it');
    return Number(row!.seconds ?? 0);
  }

  /** A MySQL primary does not know its replicas' lag, so each is asked. */
  private async onMysql(target: Target): Promise<number> {
    const { run, connections } = this;
    if (connections.get(target)?.lost ?? !connections.has(target)) {
      const driver = await loadDriver('mysql');
      connections.set(target, await connectOnce(driver, { ...run.settings, target }, sessionLabel(run), ANSWER_MS));
    }
    const replica = connections.get(target)!;
    const timer = setTimeout(() => replica.lose('no answer'), ANSWER_MS);
    const channels = await replica
      .query('SHOW REPLICA STATUS')
      .catch(() => replica.query('SHOW SLAVE STATUS'))
      .finally(() => clearTimeout(timer));
    const lags = channels.map((row) => row.Seconds_Behind_Source ?? row.Seconds_Behind_Master);
    if (lags.length === 0 || lags.some((lag) => lag === null || lag === undefined)) {
      throw new Error('it is not replicating');
    }
    return Math.max(...lags.map(Number));
  }

  private unknown(what: string, error: unknown, remedy: string): number {
    const { migration, warnings } = this;
    if (this.database.engine.main.lost) throw error;
    if (!warnings.has(what)) {
      const message = `${migration} goes on without knowing the lag of ${what}: ${messageOf(error)}`;
      this.run.log.warn('backfill.lag-unknown', message, { migration, remedy });
    }
    warnings.add(what);
    return 0;
  }
}

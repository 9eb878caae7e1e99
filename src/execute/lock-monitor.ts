import { MigrationFailedError, shorten } from '../base/errors';
import { timeLimits } from '../base/time-limits';
import { describeBlockers, TableBusyError } from '../context/backoff';
import type { Activity, Connection, ServerSession } from '../database/connection';
import type { Query } from '../database/session-driver';
import type { AttemptView } from './interceptor';

/** What only the pool can tell about one of its sessions. */
export interface Siblings {
  /** Whether one of the blockers is another session of the same file, which holds locks and is idle since `since`. */
  isBlockedByIdle(waiter: Connection, blockers: ServerSession[], since: number): boolean;
  /** Whether the process waits for nothing but queries, so that no timer or socket can wake an idle transaction. */
  awaitsOnlyQueries(): boolean;
  failIfStarved(waiter: Connection): void;
}

/** Follows a query's wait for a lock, as the watchdog sees it: logs who blocks it, and ends it where the server cannot. */
export class LockMonitor {
  /** The latest query was cancelled, because its wait had reached the limit. */
  hasCancelled = false;
  /** When the latest query was answered. It is Infinity while one is running. */
  idleSince = performance.now();
  private running?: { query: Query; freeAt: number };
  private beganAt = 0;
  private reportedAt = -Infinity;

  constructor(
    private readonly connection: Connection,
    private readonly attempt: Pick<AttemptView, 'run' | 'database' | 'step' | 'lifetime' | 'state'>,
    private readonly siblings: Siblings,
  ) {
    connection.onWatch = (activity) => {
      const { sessionId, busy, since } = connection;
      if (!sessionId && busy && performance.now() - since >= timeLimits.selfBlocked) siblings.failIfStarved(connection);
      if (!activity || !this.running) return;
      if (activity.waitsFor) this.watch(this.running.query, activity, performance.now() - this.running.freeAt);
      else this.running.freeAt = performance.now();
    };
  }

  statementBegins(): void {
    this.beganAt = performance.now();
    this.connection.blockers = [];
  }

  async during<T>(query: Query, sending: () => Promise<T>): Promise<T> {
    [this.running, this.hasCancelled, this.idleSince] = [{ query, freeAt: performance.now() }, false, Infinity];
    try {
      return await sending();
    } finally {
      [this.running, this.idleSince] = [undefined, performance.now()];
    }
  }

  private watch({ text, facts, wait, hasOwnLimit }: Query, { waitsFor, blockers }: Activity, waitedMs: number): void {
    const { run, database, step, lifetime, state } = this.attempt;
    const { ddlLockTimeout, ddlRetryFor } = run.settings;
    const now = performance.now();
    const isLate = ddlLockTimeout > 0 && waitedMs >= ddlLockTimeout + ddlRetryFor;
    const longAgo = now - timeLimits.selfBlocked;
    const isSelfBlocked = this.beganAt <= longAgo && this.siblings.isBlockedByIdle(this.connection, blockers, longAgo);
    // A wait for rows holds nobody up, so it is given up only if the file can still be rolled back entirely.
    const mayGiveUp = !state.hasCommitted && !hasOwnLimit && !facts.concurrent && !facts.mayCommit;

    if (isSelfBlocked && (isLate || this.siblings.awaitsOnlyQueries())) {
      const message = "A statement is blocked by the migration's own open transaction, because it was sent outside it.";
      const remedy = 'Pass { transaction } to every call inside the transaction.';
      lifetime.abort(new MigrationFailedError(message, remedy, { statement: text }));
    } else if (wait?.stepsOut) {
      const isDue = wait.enforcedBy === 'monitor' && waitsFor === 'table' && waitedMs >= wait.limitMs;
      if (isDue && !this.hasCancelled) void this.connection.cancel(database.connections.onMonitorConnection);
      this.hasCancelled ||= isDue;
    } else if (isLate && (mayGiveUp || (wait && waitsFor === 'table'))) {
      lifetime.abort(new TableBusyError(blockers, text));
    } else if (waitedMs >= timeLimits.reportWaitAfter && now - this.reportedAt >= timeLimits.progressEvery) {
      this.reportedAt = now;
      run.log.warn('statement.waiting', `Waiting for a lock, ${describeBlockers(blockers)}.`, {
        migration: step.migration.name,
        statement: shorten(text, 10_000),
        blockers: blockers.map(({ description }) => description),
      });
    }
  }
}

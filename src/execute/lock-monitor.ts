import { ignore, MigrationFailedError, shorten } from '../base/errors';
import { timeLimits } from '../base/time-limits';
import { describeBlockers, TableBusyError } from '../context/backoff';
import type { Activity } from '../database/connection';
import type { Query } from '../database/session-driver';
import { hasWork } from '../policy/states';
import type { Attempt } from './attempt';
import type { Session } from './session';

// A waiter is seen within 100 ms, so it has waited 400 ms at most: well inside deadlock_timeout.
const WAITER_MS = 300;
// In ticks as well as time: a stall of our own event loop says nothing about the application.
const BLIND = { ticks: 6, ms: 500 };
// A younger statement is likely to end by itself.
const YOUNG_MS = 200;

interface Running {
  query: Query;
  limitMs: number;
  since: number;
  /** When it was last seen not to be waiting. */
  freeAt: number;
}

/** Turns what the watchdog sees of a lane into events: who waits for us, and how long we wait. */
export class LockMonitor {
  /** Why the latest statement was cancelled, if by us. */
  interruption?: { outcome: 'interrupted' | 'busy'; because?: string };
  private answeredAt = performance.now();
  private running?: Running;
  private beganAt = 0;
  private reportedAt = -Infinity;
  private heldUpSince?: number;
  private blind?: { since: number; ticks: number };

  constructor(
    private readonly attempt: Attempt,
    private readonly lane: Session,
  ) {
    lane.work.connection.onWatch = (activity) => {
      const { sessionId, busy, since } = lane.work.connection;
      if (!sessionId && busy && performance.now() - since >= timeLimits.selfBlocked) attempt.router.failIfStarved(lane);
      this.watchApplication(activity);
      if (activity && this.running) this.watchWait(this.running, activity);
    };
  }

  get holdsUp(): boolean {
    return this.heldUpSince !== undefined;
  }

  get isRunning(): boolean {
    return this.running !== undefined;
  }

  isIdleSince(time: number): boolean {
    return !this.running && this.answeredAt <= time;
  }

  statementBegins(): void {
    this.beganAt = performance.now();
    this.lane.work.connection.blockers = [];
  }

  sending(query: Query, limitMs: number): void {
    const since = performance.now();
    this.running = { query, limitMs, since, freeAt: since };
    this.interruption = undefined;
  }

  answered(): void {
    this.running = undefined;
    this.answeredAt = performance.now();
  }

  private watchApplication(activity?: Activity): void {
    const { lane, running } = this;
    const now = performance.now();
    const isSeen = activity && activity.state !== 'unknown';
    this.blind = isSeen ? undefined : { since: this.blind?.since ?? now, ticks: (this.blind?.ticks ?? 0) + 1 };
    if (isSeen) this.heldUpSince = activity.holdsUp ? (this.heldUpSince ?? now) : undefined;
    if (lane.phase.name !== 'postponing') return;

    const isDeadlocked = this.holdsUp && activity?.blockers.some(({ needsPatience }) => needsPatience);
    const isWaitedFor = isDeadlocked || now - (this.heldUpSince ?? now) >= WAITER_MS;
    const isBlind = this.blind && this.blind.ticks >= BLIND.ticks && now - this.blind.since >= BLIND.ms;
    if (!isWaitedFor && !isBlind) return;
    const because = isWaitedFor
      ? 'another session is waiting for its locks'
      : 'there is no second connection to see whether the application is waiting';
    lane.notify({ type: 'pressure', because }).catch(ignore);

    // Skipped ids are a price for a waiting application, but not for one that only may be.
    const mayCancel = running?.query.cancelling === 'harmless' || (running?.query.cancelling && isWaitedFor);
    // Without a savepoint it takes all with it. Where that would fail the file, a small write is left to end.
    const isCostly = running?.query.isUnguarded && !this.attempt.loops.mayRerun && !activity?.waitsFor;
    if (mayCancel && !isCostly && hasWork(lane.phase) && (isDeadlocked || now - running.since >= YOUNG_MS)) {
      this.interrupt({ outcome: 'interrupted', because });
    }
  }

  private watchWait(running: Running, { waitsFor, blockers }: Activity): void {
    const { attempt, lane } = this;
    const { query, limitMs } = running;
    const now = performance.now();
    if (!waitsFor) {
      running.freeAt = now;
      return;
    }

    if (
      now - this.beganAt >= timeLimits.selfBlocked &&
      attempt.router.isBlockedBySelf(lane, blockers, now - timeLimits.selfBlocked)
    ) {
      attempt.abort(
        new MigrationFailedError(
          "A statement is blocked by the migration's own open transaction, because it was sent outside it.",
          'Pass { transaction } to every call inside the transaction.',
          { statement: query.text },
        ),
      );
    } else if (query.limit === 'lookout' && waitsFor === 'table') {
      if (now - running.freeAt >= limitMs) this.interrupt({ outcome: 'busy' });
    } else if (this.mayGiveUp(query, now - running.freeAt)) {
      attempt.abort(Object.assign(new TableBusyError(blockers, query.text), { isFinal: true }));
    } else if (
      query.limit !== 'server' &&
      now - running.freeAt >= timeLimits.reportWaitAfter &&
      now - this.reportedAt >= timeLimits.progressEvery
    ) {
      this.reportedAt = now;
      attempt.run.log.warn('statement.waiting', `Waiting for a lock, ${describeBlockers(blockers)}.`, {
        migration: attempt.name,
        statement: shorten(query.text, 10_000),
        blockers: blockers.map(({ description }) => description),
      });
    }
  }

  /** A wait that holds nobody up goes on, unless ending it after MIGRATE_DDL_RETRY_FOR leaves nothing behind. */
  private mayGiveUp({ outside, hasOwnLimit }: Query, waitedMs: number): boolean {
    const { ddlLockTimeout, ddlRetryFor } = this.attempt.run.settings;
    const isClean = !outside && !this.attempt.standing.hasCommitted;
    return isClean && !hasOwnLimit && ddlLockTimeout > 0 && waitedMs >= ddlLockTimeout + ddlRetryFor;
  }

  private interrupt(interruption: LockMonitor['interruption']): void {
    const { connection } = this.lane.work;
    if (this.interruption || !connection.busy) return;
    this.interruption = interruption;
    void connection.cancel(this.attempt.database.connections.onMonitorConnection);
  }
}

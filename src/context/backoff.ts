import { LockTimeoutError, shorten } from '../base/errors';
import { formatDuration } from '../log/log';
import type { Run } from './run';

const LONGEST_PAUSE_MS = 8000;

interface Blocker {
  description: string;
}

/** A statement gave up on a table lock, so as not to hold up everyone queued behind it. */
export class TableBusyError extends LockTimeoutError {
  constructor(
    readonly blockers: Blocker[],
    statement?: string,
  ) {
    super(describeWait(blockers), 'Run it again when that transaction is over, or raise MIGRATE_DDL_RETRY_FOR.', {
      statement: statement && shorten(statement, 10_000),
    });
  }
}

/** The growing pauses between tries to lock a busy table, during which the application's queries get through. */
export class Backoff {
  private tries = 0;
  private firstFailure?: number;

  constructor(
    private readonly run: Run,
    private readonly migration?: string,
  ) {}

  /**
   * Logs that the table is busy, and returns the next pause in milliseconds. Returns undefined once
   * MIGRATE_DDL_RETRY_FOR is used up.
   */
  nextPause(busy: TableBusyError): number | undefined {
    const { ddlLockTimeout, ddlRetryFor } = this.run.settings;
    this.firstFailure ??= Date.now();
    const remaining = this.firstFailure + ddlRetryFor - Date.now();
    if (remaining <= 0) return undefined;

    const growing = Math.min(Math.min(ddlLockTimeout || 1000, 1000) * 2 ** this.tries++, LONGEST_PAUSE_MS);
    const pauseMs = Math.round(Math.min(growing * (0.75 + Math.random() / 2), remaining));
    this.run.log.warn(
      'table.busy',
      `${describeWait(busy.blockers)} Trying the statement again in ${formatDuration(pauseMs)}.`,
      {
        migration: this.migration,
        statement: busy.details.statement,
        blockers: busy.blockers.map(({ description }) => description),
        retrying: 'statement',
        tries: this.tries,
        pauseMs,
      },
    );
    return pauseMs;
  }
}

/** Retries a write to the metadata tables while they are locked, for as long as a schema change would be retried. */
export async function patiently(
  run: Run,
  engine: { isBusy(error: unknown): boolean; main: { blockers: Blocker[] } },
  write: () => Promise<void>,
  migration?: string,
): Promise<void> {
  const backoff = new Backoff(run, migration);
  for (;;) {
    try {
      return await write();
    } catch (error) {
      const mayRetry = engine.isBusy(error) && !run.stop.isRequested;
      const pause = mayRetry ? backoff.nextPause(new TableBusyError(engine.main.blockers)) : undefined;
      if (pause === undefined) throw error;
      await run.stop.sleep(pause);
    }
  }
}

function describeWait(blockers: Blocker[]): string {
  return `Gave up waiting for a lock, ${describeBlockers(blockers)}.`;
}

export function describeBlockers(blockers: Blocker[]): string {
  return `blocked by ${blockers.map(({ description }) => description).join(' and ') || 'another session'}`;
}

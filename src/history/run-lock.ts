import type { Database } from './database';
import { InputError, LockTimeoutError } from '../base/errors';
import { timeLimits } from '../base/time-limits';
import { formatDuration } from '../log/log';
import type { Run } from '../context/run';

export const POLL_MS = 200;
const ANOTHER_RUNNER = 'another runner';

/**
 * Takes the run lock, which lasts until the connections close.
 * @param isDone lets a waiter leave without the lock, once another runner has done its work.
 * @returns whether the lock was taken.
 */
export async function acquireLock(run: Run, { engine }: Database, isDone?: () => Promise<boolean>): Promise<boolean> {
  const { settings, log, stop } = run;
  if (engine.readOnly) {
    throw new InputError(
      'The database is read-only: it is a replica, or is set to refuse writes.',
      'Point Lockstep at the primary. "status" and "wait" work on a replica.',
    );
  }
  for (const { level, event, message } of await engine.notices()) log[level](event, message);

  const started = Date.now();
  let reported = 0;
  let holder = ANOTHER_RUNNER;
  const gaveUp = (): LockTimeoutError => gaveUpWaiting(Date.now() - started, holder);

  await engine.sessionDriver.configure();
  for (;;) {
    stop.throwIfRequested(gaveUp);
    const polled = Date.now();
    if (await engine.lock.tryAcquire()) break;
    if (await isDone?.()) return false;

    const isLate = Date.now() - started >= settings.lockTimeout;
    if (isLate || Date.now() - reported >= timeLimits.progressEvery) {
      reported = Date.now();
      holder = await describeHolders(engine, holder);
      if (isLate) throw gaveUp();
      log.info('lock.waiting', `Waiting for the run lock, held by ${holder}`, {
        holder,
        elapsedMs: reported - started,
      });
    }
    await stop.sleep(pollPause(polled));
  }
  log[reported ? 'info' : 'debug']('lock.acquired', 'Got the run lock', { waitedMs: Date.now() - started });
  return true;
}

/**
 * The pause before the next poll. It grows with the time that the last poll took, so that many waiters which read a
 * long history do not slow down the run that holds the lock.
 */
export function pollPause(lookStarted: number): number {
  return Math.min(Math.max((Date.now() - lookStarted) * 10, POLL_MS), 3 * POLL_MS);
}

/** Says who holds the run lock. It may have been let go a moment ago, and then this gives `lastKnown`. */
export async function describeHolders({ lock }: Database['engine'], lastKnown = ANOTHER_RUNNER): Promise<string> {
  return (await lock.holders()).map(({ description }) => description).join(' and ') || lastKnown;
}

export function gaveUpWaiting(elapsedMs: number, holder: string): LockTimeoutError {
  return new LockTimeoutError(
    `Gave up after ${formatDuration(elapsedMs)} waiting for the run lock, held by ${holder}.`,
    'Run it again when that runner is done, or raise MIGRATE_LOCK_TIMEOUT. If it is dead, end its session on the server.',
  );
}

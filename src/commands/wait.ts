import { NoDatabaseError, UnreachableError } from '../database/connect';
import type { Database } from '../history/database';
import { withDatabase } from './with-database';
import { ConnectionError, PendingError } from '../base/errors';
import { timeLimits } from '../base/time-limits';
import { listMigrations } from '../migrations/folder';
import { count, formatDuration, listSome } from '../log/log';
import { checkAgreement, refuseHalfApplied } from '../history/checks';
import { isPostDeploy } from '../history/phases';
import { findMigration, namesOf } from '../history/plan';
import type { Settings } from '../config/settings';
import { isOutstanding, type Migration, type Survey } from '../history/survey';
import { pollPause } from '../history/run-lock';
import type { Run } from '../context/run';
import { glance } from './look';

const RECONNECT_MS = 1000;

/** The migrations that a pod still has to wait for. Throws if one is half-applied, since waiting cannot mend that. */
export function awaitedIn({ migrations }: Survey, settings: Settings): Migration[] {
  const end = settings.to === undefined ? undefined : migrations.indexOf(findMigration(migrations, settings.to)) + 1;
  // Only migrations with a file in this folder count. A mark on any other comes from a newer release, and must not keep
  // this release's pods from starting.
  const awaited = migrations.slice(0, end).filter((each) => isOutstanding(each) && !isPostDeploy(each));
  refuseHalfApplied(awaited, settings);
  return awaited;
}

export async function wait(run: Run): Promise<void> {
  const { settings, log, stop } = run;
  const files = listMigrations(settings, log);
  const started = Date.now();
  const deadline = started + (settings.timeout ? Infinity : settings.lockTimeout);
  let pending = namesOf(files.filter((file) => !file.isPostDeploy));
  let reported = 0;

  const outOfTime = (): PendingError =>
    new PendingError(
      `After ${formatDuration(Date.now() - started)}, still pending: ${listSome(pending)}.`,
      'Look at the log of the job that applies them. MIGRATE_TIMEOUT, or else MIGRATE_LOCK_TIMEOUT, sets how long to wait.',
    );
  const pause = async (ms: number, what: string): Promise<void> => {
    if (Date.now() >= deadline) throw outOfTime();
    if (Date.now() - reported >= timeLimits.progressEvery) {
      reported = Date.now();
      log.info('wait.pending', `Waiting for ${what}`, { pending, elapsedMs: reported - started });
    }
    await stop.sleep(ms);
    stop.throwIfRequested(outOfTime);
  };

  const poll = async (database: Database): Promise<void> => {
    for (;;) {
      const polled = Date.now();
      const survey = await glance(database, files);
      if (survey) {
        pending = namesOf(awaitedIn(survey, settings));
        if (pending.length === 0) return checkAgreement(survey, settings, log);
      }
      await pause(pollPause(polled), `${count(pending.length, 'migration')}: ${listSome(pending)}`);
    }
  };

  // `wait` holds no lock, so unlike `up` it can safely reconnect after a lost connection. It also retries if the
  // database does not exist, since the migration job may not have created it yet.
  for (;;) {
    try {
      await withDatabase(run, poll);
      const isPhased = files.some((file) => file.isPostDeploy);
      run.outcome.headline = `Every migration ${isPhased ? 'of the pre phase ' : ''}is applied`;
      return;
    } catch (error) {
      const wasDropped = error instanceof ConnectionError && !(error instanceof UnreachableError);
      if (!wasDropped && !(error instanceof NoDatabaseError)) throw error;
      await pause(RECONNECT_MS, `the database. ${error.message}`);
    }
  }
}

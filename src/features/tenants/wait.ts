import { ConnectionError, PendingError } from '../../base/errors';
import { timeLimits } from '../../base/time-limits';
import { glance } from '../../commands/look';
import { awaitedIn } from '../../commands/wait';
import { withDatabase } from '../../commands/with-database';
import type { Run } from '../../context/run';
import { checkAgreement } from '../../history/checks';
import { count, formatDuration, listSome } from '../../log/log';
import { listMigrations } from '../../migrations/folder';
import { type Failure, failureOf, Failures } from './failures';
import { lookAtAll } from './looks';
import type { Server } from './server';
import { runFor, type Tenant } from './tenant';

const PAUSE = { leastMs: 500, timesLook: 4 };
// This timeout is short, so that an unreachable server does not hold up the other tenants. It is tried again in the
// next round.
const CONNECT_MS = 2000;

/** `wait`. A tenant that is ready is not asked again. */
export async function waitForTenants(run: Run, tenants: Tenant[], server: Server): Promise<void> {
  const { settings, log, stop, outcome } = run;
  const files = listMigrations(settings, log);
  const started = Date.now();
  const deadline = started + (settings.timeout ? Infinity : settings.lockTimeout);
  const look = async (tenant: Tenant): Promise<'ready' | 'pending' | Failure> => {
    try {
      const own = runFor(tenant, { ...run, settings: { ...settings, connectTimeout: CONNECT_MS } });
      const survey = await withDatabase(own, (database) => glance(database, files));
      if (!survey || awaitedIn(survey, own.settings).length) return 'pending';
      checkAgreement(survey, own.settings, own.log);
      return 'ready';
    } catch (error) {
      return error instanceof ConnectionError ? 'pending' : failureOf(error);
    }
  };

  let behind = tenants;
  const names = (): string[] => behind.map(({ name }) => name);
  const outOfTime = (): PendingError =>
    new PendingError(
      `After ${formatDuration(Date.now() - started)}, still pending for ${count(behind.length, 'tenant')}: ${listSome(names())}.`,
      'Look at the log of the job that applies them. --tolerate says how many tenants may be left behind.',
    );
  for (let reported = 0; ;) {
    const polled = Date.now();
    const answers = await lookAtAll(run, behind, server, look).catch((error: unknown) => {
      stop.throwIfRequested(outOfTime);
      if (error instanceof ConnectionError) return undefined;
      throw error;
    });
    stop.throwIfRequested(outOfTime);
    behind = behind.filter((tenant) => answers?.get(tenant) !== 'ready');
    if (behind.length <= settings.tolerate) break;

    const broken = behind.filter((tenant) => typeof answers?.get(tenant) === 'object');
    if (broken.length > settings.tolerate) {
      const failures = new Failures(run);
      for (const tenant of broken) failures.add(tenant, answers!.get(tenant) as Failure);
      throw failures.explain(tenants.length);
    }
    if (Date.now() >= deadline) throw outOfTime();
    if (Date.now() - reported >= timeLimits.progressEvery) {
      reported = Date.now();
      const message = `Waiting for ${count(behind.length, 'tenant')}: ${listSome(names())}`;
      log.info('wait.pending', message, { count: behind.length, elapsedMs: reported - started });
    }
    await stop.sleep(
      Math.min(Math.max(PAUSE.leastMs, (Date.now() - polled) * PAUSE.timesLook), timeLimits.progressEvery),
    );
  }
  if (behind.length) log.warn('tenants.tolerated', `Going on without ${listSome(names())}.`, { tenants: names() });
  outcome.headline = `${tenants.length - behind.length} of ${count(tenants.length, 'tenant')} are ready`;
}

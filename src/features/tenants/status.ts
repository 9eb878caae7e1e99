import { PendingError } from '../../base/errors';
import type { Features } from '../../commands/features';
import { status } from '../../commands/status';
import { withPlaceFlags } from '../../config/suggestions';
import type { Run } from '../../context/run';
import type { MigrationStatus, TenantResult } from '../../context/status';
import { count, listSome } from '../../log/log';
import { listMigrations } from '../../migrations/folder';
import { type Failure, failureOf, Failures } from './failures';
import { lookAtAll } from './looks';
import { TenantsReporter } from './progress';
import type { Server } from './server';
import { reportStandings } from './standings';
import { flagFor, runFor, type Tenant } from './tenant';

/** What a look at one tenant has found. */
interface Look {
  migrations?: MigrationStatus[];
  failure?: Failure;
}

/** `status`. One tenant gets the usual table, and several are grouped. */
export async function statusOfTenants(run: Run, tenants: Tenant[], server: Server, features: Features): Promise<void> {
  const { settings, log, outcome } = run;
  listMigrations(settings, log);
  let looks = 0;
  const progress = new TenantsReporter(run, tenants.length, () => [looks, 0]);
  const look = async (tenant: Tenant): Promise<Look> => {
    let own: Run | undefined;
    try {
      own = runFor(tenant, run);
      await status(tenants.length > 1 ? { ...own, log: { ...own.log, info: own.log.debug } } : own, features);
      return { migrations: own.outcome.migrations };
    } catch (error) {
      return { migrations: own?.outcome.migrations, failure: failureOf(error) };
    } finally {
      looks++;
    }
  };
  const found = await lookAtAll(run, tenants, server, look).finally(() => progress.end());
  run.stop.throwIfRequested();

  const failures = new Failures(run);
  const described = new Map<Look, Pick<TenantResult, 'standing' | 'pending' | 'halfApplied'>>();
  const results = tenants.map((tenant): TenantResult => {
    const seen = found.get(tenant)!;
    const { failure } = seen;
    if (!described.has(seen)) described.set(seen, describe(seen));
    const description = described.get(seen)!;
    log.info('tenant.status', `${tenant.name}: ${description.standing}`, { tenant: tenant.name, ...description });
    // The tenants of a group share one failure, whose remedy names the tenant that was looked at. That name is removed,
    // so that each tenant gets a command with its own.
    const advice = failure?.remedy.replace(/ --tenants (?:'.*?'|[^\s"]+)/g, '') ?? '';
    if (failure && failure.exitCode !== 7) failures.add(tenant, { ...failure, remedy: advice });
    return {
      name: tenant.name,
      ...description,
      exitCode: failure?.exitCode ?? 0,
      applied: [],
      reverted: [],
      error: failure?.message,
      remedy:
        failure && (failures.of(tenant)?.remedy ?? withPlaceFlags(advice, [...settings.placeFlags, flagFor(tenant)])),
    };
  });
  reportStandings(run, results);
  if (tenants.length === 1) outcome.migrations = found.get(tenants[0]!)!.migrations;
  outcome.headline = count(tenants.length, 'tenant');

  const behind = results.filter(({ exitCode }) => exitCode === 7).map(({ name }) => name);
  const error = failures.size ? failures.explain(tenants.length) : undefined;
  if (error && (behind.length === 0 || ![3, 4].includes(error.exitCode))) throw error;
  if (behind.length) {
    throw new PendingError(
      `Migrations are pending for ${count(behind.length, 'tenant')}: ${listSome(behind)}.`,
      'Migrate the same tenants.',
    );
  }
}

function describe({ migrations, failure }: Look): Pick<TenantResult, 'standing' | 'pending' | 'halfApplied'> {
  if (!migrations) return { standing: `could not be read (exit ${failure?.exitCode})` };
  const namesIn = (state: string): string[] =>
    migrations.filter((each) => each.state === state).map(({ name }) => name);
  const parts = ['half-applied', 'running', 'pending', 'changed', 'missing'].flatMap((state) => {
    const [first, ...others] = namesIn(state);
    return first === undefined ? [] : `${first}${others.length ? ` and ${others.length} more` : ''} ${state}`;
  });
  return {
    standing: parts.length ? `with ${parts.join(', ')}` : 'up to date',
    pending: namesIn('pending'),
    halfApplied: namesIn('half-applied'),
  };
}

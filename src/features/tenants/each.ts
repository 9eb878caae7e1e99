import type { Run } from '../../context/run';
import type { TenantResult } from '../../context/status';
import { count } from '../../log/log';
import { failureOf, Failures } from './failures';
import { inSlots } from './looks';
import { TenantsReporter } from './progress';
import { reportStandings } from './standings';
import { runFor, type Tenant } from './tenant';
import { withTenants } from './tenants';

export interface Looks<T> {
  /** What `look` returned, by tenant name. The tenants for which it threw are left out. */
  answers: Map<string, T>;
  /** Reports the tenants grouped by standing, and throws if `look` failed for any of them. */
  finish: (standings: Map<string, Pick<TenantResult, 'standing' | 'exitCode'>>) => void;
}

/**
 * Calls `look` for each tenant in this process. It is for commands such as `drift`, which only read and need no worker.
 */
export function lookAtEach<T>(run: Run, look: (own: Run) => Promise<T>): Promise<Looks<T>> {
  return withTenants(run, async ({ canaries, others }, server) => {
    await server.close();
    const tenants = [...canaries, ...others];
    const [found, failures] = [new Map<string, T>(), new Failures(run)];
    const progress = new TenantsReporter(run, tenants.length, () => [found.size + failures.size, failures.size]);
    const lookAt = async (tenant: Tenant): Promise<void> => {
      try {
        found.set(tenant.name, await look(runFor(tenant, run)));
      } catch (error) {
        failures.add(tenant, failureOf(error));
      }
    };
    await inSlots(tenants, run.settings.concurrency, lookAt, () => !run.stop.isRequested).finally(() => progress.end());
    run.stop.throwIfRequested();

    const finish: Looks<T>['finish'] = (standings) => {
      const resultOf = (tenant: Tenant): TenantResult => ({
        ...{ name: tenant.name, applied: [], reverted: [] },
        ...(standings.get(tenant.name) ?? { standing: 'failed', exitCode: failures.of(tenant)?.exitCode }),
      });
      reportStandings(run, tenants.map(resultOf));
      run.outcome.headline = count(tenants.length, 'tenant');
      if (failures.size) throw failures.explain(tenants.length);
    };
    return { answers: new Map([...found].sort(([a], [b]) => (a < b ? -1 : 1))), finish };
  });
}

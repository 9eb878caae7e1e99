import type { Run } from '../../context/run';
import type { TenantResult } from '../../context/status';
import { count } from '../../log/log';
import { failureOf, Failures } from './failures';
import { inSlots } from './looks';
import { Progress } from './progress';
import { reportStandings } from './standings';
import { runFor, type Tenant } from './tenant';
import { withTenants } from './tenants';

export interface Looks<T> {
  /** By name, for the tenants whose look has not failed. */
  answers: Map<string, T>;
  /** Groups all the tenants, and throws if the look at any has failed. */
  finish: (standings: Map<string, Pick<TenantResult, 'standing' | 'exitCode'>>) => void;
}

/** For another feature's command that only reads each tenant, and so needs no worker. */
export function lookAtEach<T>(run: Run, look: (own: Run) => Promise<T>): Promise<Looks<T>> {
  return withTenants(run, async ({ canaries, others }, server) => {
    await server.close();
    const tenants = [...canaries, ...others];
    const [found, failures] = [new Map<string, T>(), new Failures(run)];
    const progress = new Progress(run, tenants.length, () => [found.size + failures.size, failures.size]);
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

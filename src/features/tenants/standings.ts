import { namesOf } from '../../history/plan';
import { groupBy } from '../../base/group-by';
import type { Run } from '../../context/run';
import type { TenantResult } from '../../context/status';
import { count, listSome } from '../../log/log';

const MOST_SHOWN = 8;

/** Groups the tenants by where they stand, the largest group first. A terminal gets no more than fits on a screen. */
export function reportStandings({ log, outcome, settings }: Run, results: TenantResult[]): void {
  const groups = [...groupBy(results, ({ standing }) => standing)].map(
    ([standing, group]) => [standing, namesOf(group)] as const,
  );
  const sorted = groups.sort(([, a], [, b]) => b.length - a.length);
  const shown = settings.all || sorted.length <= MOST_SHOWN + 1 ? sorted.length : MOST_SHOWN;
  const width = String(results.length).length;
  for (const [at, [standing, tenants]] of sorted.entries()) {
    const message = `${String(tenants.length).padStart(width)} ${standing}: ${listSome(tenants)}`;
    log.info('tenants.group', message, {
      standing,
      count: tenants.length,
      tenants,
      ...(at >= shown && { repeats: true }),
    });
  }
  const rest = sorted.slice(shown).flatMap(([, tenants]) => tenants);
  if (rest.length) {
    log.info(
      'tenants.more',
      `${String(rest.length).padStart(width)} more, in ${count(sorted.length - shown, 'group')}`,
    );
  }

  const numberOf = (test: (exitCode?: number) => boolean): number =>
    results.filter(({ exitCode }) => test(exitCode)).length;
  outcome.tenants = results;
  outcome.tenantCounts = {
    total: results.length,
    failed: numberOf(Boolean),
    notStarted: numberOf((code) => code === undefined),
  };
}

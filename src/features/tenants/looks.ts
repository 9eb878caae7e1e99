import { groupBy } from '../../base/group-by';
import type { Run } from '../../context/run';
import { digestsOf } from './digests';
import type { Server } from './server';
import type { Tenant } from './tenant';

/**
 * Calls `work` for each item, at most `slots` at a time, for as long as `goesOn` returns true. Each call is told which
 * slot it has.
 */
export async function inSlots<T>(
  items: T[],
  slots: number,
  work: (item: T, slot: number) => Promise<void>,
  goesOn: () => boolean,
): Promise<void> {
  let next = 0;
  const serve = async (slot: number): Promise<void> => {
    while (next < items.length && goesOn()) await work(items[next++]!, slot);
  };
  await Promise.all(Array.from({ length: Math.min(slots, items.length) }, (_, slot) => serve(slot)));
}

/**
 * Groups the tenants by digest, calls `look` for one tenant of each group, and gives that answer to the whole group. A
 * tenant whose digest no other shares gets no answer. The server's connection is closed afterwards.
 * @param look must not throw.
 */
export async function lookAtGroups<T>(
  run: Run,
  tenants: Tenant[],
  server: Server,
  look: (tenant: Tenant) => Promise<T>,
): Promise<Map<Tenant, T>> {
  const { settings, stop } = run;
  const answers = new Map<Tenant, T>();
  try {
    const digests = tenants.length > 1 ? await digestsOf(tenants, settings, server) : new Map<string, string>();
    const groups = groupBy(
      tenants.filter(({ name }) => digests.has(name)),
      ({ name }) => digests.get(name)!,
    );
    // The last tenant of each group is the sample. Another runner would work through them from the first, so the last
    // is the least likely to change meanwhile.
    const samples = [...groups.values()].filter((group) => group.length > 1).map((group) => group.at(-1)!);
    const sampled = new Map<Tenant, T>();
    const sample = async (tenant: Tenant): Promise<void> => void sampled.set(tenant, await look(tenant));
    await inSlots(samples, Math.max(settings.concurrency - 1, 1), sample, () => !stop.isRequested);

    // The samples' digests are read again. If another runner has changed one meanwhile, its answer does not hold for
    // the rest of its group.
    const now = await digestsOf([...sampled.keys()], settings, server);
    for (const [{ name }, answer] of sampled) {
      const digest = digests.get(name)!;
      for (const tenant of now.get(name) === digest ? groups.get(digest)! : []) answers.set(tenant, answer);
    }
    return answers;
  } finally {
    await server.close();
  }
}

/** Like `lookAtGroups`, but then calls `look` for each tenant that is still without an answer. */
export async function lookAtAll<T>(
  run: Run,
  tenants: Tenant[],
  server: Server,
  look: (tenant: Tenant) => Promise<T>,
): Promise<Map<Tenant, T>> {
  const answers = await lookAtGroups(run, tenants, server, look);
  const rest = tenants.filter((tenant) => !answers.has(tenant));
  const lookAlone = async (tenant: Tenant): Promise<void> => void answers.set(tenant, await look(tenant));
  await inSlots(rest, run.settings.concurrency, lookAlone, () => !run.stop.isRequested);
  return answers;
}

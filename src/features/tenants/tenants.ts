import { InputError } from '../../base/errors';
import type { Features } from '../../commands/features';
import type { Run } from '../../context/run';
import { count } from '../../log/log';
import { type Selection, selectTenants } from './listing';
import { Server } from './server';
import { areSchemas } from './tenant';

/** Any command of the core that takes tenants. */
export function onTenants(run: Run, features: Features): Promise<void> {
  const { action } = run.settings;
  const started = Date.now();
  return withTenants(run, async (selection, server) => {
    const tenants = [...selection.canaries, ...selection.others];
    if (action === 'status') await (await import('./status')).statusOfTenants(run, tenants, server, features);
    else if (action === 'wait') await (await import('./wait')).waitForTenants(run, tenants, server);
    else await new (await import('./tenants-run')).TenantsRun(run, selection, server, started).carryOut();
  });
}

export async function withTenants<T>(run: Run, work: (selection: Selection, server: Server) => Promise<T>): Promise<T> {
  const { settings, log } = run;
  if (areSchemas(settings) && (settings.schema ?? settings.reading.namesTableSchema)) {
    throw new InputError(
      'Each tenant is a schema, with its history in it, so DB_SCHEMA and MIGRATE_TABLE_SCHEMA cannot be used.',
      'Unset them. If each tenant is a database, add --tenant-kind database.',
    );
  }
  if (settings.target.dialect === 'mysql' && settings.tenantKind === 'schema') {
    throw new InputError('On MySQL a tenant is a database.', 'Leave --tenant-kind out.');
  }
  const server = new Server(run);
  try {
    const selection = await selectTenants(run, server);
    const tenants = [...selection.canaries, ...selection.others];
    const share = settings.shard ? ` in shard ${settings.shard.index}/${settings.shard.total}` : '';
    const canaries = selection.canaries.map(({ name }) => name);
    log.info('tenants.found', `${count(tenants.length, 'tenant')}${share}`, { count: tenants.length, canaries });
    return await work(selection, server);
  } finally {
    await server.close();
  }
}

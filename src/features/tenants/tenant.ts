import { type Dialect, isTooLong } from '../../base/dialect';
import { InputError } from '../../base/errors';
import { Faults } from '../../config/faults';
import { targetBeside } from '../../config/other-targets';
import type { Settings } from '../../config/settings';
import type { Run } from '../../context/run';
import { type Level, type Log, shellWord } from '../../log/log';
import type { Secrets } from '../../log/secrets';

/** A schema or a database on the run's server, or else the database of a URL. */
export interface Tenant {
  name: string;
  url?: string;
  /** It does not exist yet, and --create-tenants has asked for it. */
  isNew?: boolean;
}

export function areSchemas({ target, tenantKind }: Settings): boolean {
  return target.dialect === 'postgres' && tenantKind !== 'database';
}

/** The name as --tenants takes it, where a comma separates two names and a star is a pattern. */
export function escaped(name: string): string {
  return name.replace(/[\\,*]/g, '\\$&');
}

/** The flag that names just this tenant. */
export function flagFor({ name }: Tenant): string {
  return `--tenants ${shellWord(escaped(name))}`;
}

/** The run's settings, as they would be for a run on that tenant alone. */
export function settingsFor(tenant: Tenant, base: Settings, secrets: Secrets): Settings {
  const { name, url, isNew = false } = tenant;
  const faults = new Faults();
  const urlSchema = url === undefined ? undefined : (new URLSearchParams(url.split('?')[1]).get('schema') ?? undefined);
  const around = { cwd: base.cwd, environment: {}, faults, secrets, warnings: [] };
  const own = url === undefined ? undefined : targetBeside(url, `the tenant ${name}`, base.target, around);
  if (own && own.dialect !== base.target.dialect) {
    faults.add(`The tenant ${name} has another dialect.`, 'Give it a run of its own.');
  }
  faults.throwIfAny();

  const schema = url === undefined ? (areSchemas(base) ? name : undefined) : urlSchema;
  const target = own
    ? { ...own, label: `the database of ${name}` }
    : schema
      ? base.target
      : { ...base.target, database: name };
  refuseUnfit(schema ?? target.database, target.dialect, schema !== undefined);
  const settings: Settings = {
    ...{ ...base, target, tenant: name, createTenants: isNew },
    ...{ tenants: undefined, tenantsQuery: undefined, tenantsFile: undefined, afterRollout: undefined },
    createDatabase: schema === undefined && (isNew || (url !== undefined && base.createTenants)),
    placeFlags: [...base.placeFlags, flagFor(tenant)],
  };
  if (url !== undefined) settings.createTenants = base.createTenants;
  // Under Sequelize's mariadb dialect, a schema in the config means a database, which all tenants would then share for
  // their history. So there the config's schemas are cleared too, as they are for a tenant that is a schema.
  if (schema === undefined && !target.namedMariadb) return settings;

  const { sequelizeOptions: options } = base;
  return {
    ...{ ...settings, schema, isTenantSchema: schema !== undefined, tableSchema: undefined },
    // The journal is kept beside the tenant's history. It is then dropped with the tenant, and no run has to read
    // through the rows of thousands of others.
    journal: 'beside',
    seederPlace: { ...base.seederPlace, tableSchema: undefined },
    sequelizeOptions: {
      ...options,
      schema,
      searchPath: undefined,
      define: { ...(options.define as object), schema: undefined },
    },
  };
}

function refuseUnfit(name: string, dialect: Dialect, isSchema: boolean): void {
  // Sequelize strips quotes from a schema's name in some statements, and pastes the name into others as it is.
  const fault = (isSchema ? /["'`\\\0]/ : /\0/).test(name)
    ? 'has a quote or a backslash, which Sequelize cannot write'
    : isTooLong(name, dialect) && 'is too long for the server';
  if (fault) throw new InputError(`The tenant's name ${fault}.`, 'Give the tenant another name.');
}

/** Adds the tenant to every event. */
function logFor({ name: tenant }: Tenant, log: Log): Log {
  const at =
    (level: Level): Log['info'] =>
    (event, message, fields) =>
      log[level](event, message, { tenant, ...fields });
  return { ...log, debug: at('debug'), info: at('info'), warn: at('warn'), error: at('error') };
}

/** A run on one tenant in this process. It is only for work that runs no migration's code, which needs a worker. */
export function runFor(tenant: Tenant, run: Run): Run {
  const settings = settingsFor(tenant, run.settings, run.secrets);
  return { ...run, settings, log: logFor(tenant, run.log), outcome: { applied: [], reverted: [] } };
}

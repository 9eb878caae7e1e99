import type { Environment } from '../../config/environment';
import type { Settings } from '../../config/settings';

/**
 * The environment variables that a tenant's files run with. They lead the application's own connections, and the
 * programs that a file starts, to the tenant. A Sequelize that goes elsewhere in spite of them is refused.
 */
export function variablesFor(
  settings: Settings,
  base: Settings,
  tenantUrl: string | undefined,
  now: Environment,
): Environment {
  const { tenant, target, schema, sharedSchema } = settings;
  const variables: Environment = { MIGRATE_TENANT: tenant };
  if (schema !== base.schema) {
    // The server splits this variable at blanks that have no backslash before them.
    const path = [schema!, sharedSchema].map((name) => `"${name}"`.replaceAll(' ', '\\ ')).join();
    Object.assign(variables, { DB_SCHEMA: schema, PGOPTIONS: `${now.PGOPTIONS ?? ''} -c search_path=${path}`.trim() });
  }
  if (target === base.target) return variables;

  const database = encodeURIComponent(target.database);
  const baseUrl = now.DATABASE_URL ?? base.variables.DATABASE_URL;
  const url = tenantUrl ?? baseUrl?.replace(/^([^/]*\/\/[^/?]*)[^?]*/, (_, server: string) => `${server}/${database}`);
  const { host: DB_HOST, port, user: DB_USER, password: DB_PASSWORD } = target;
  const login = tenantUrl === undefined ? {} : { DB_HOST, DB_PORT: String(port), DB_USER, DB_PASSWORD };
  return { ...variables, ...login, DATABASE_URL: url, DB_NAME: target.database, PGDATABASE: target.database };
}

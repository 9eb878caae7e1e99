import type { Settings } from '../../config/settings';
import type { Server } from './server';
import { literal } from './sql';

export const RESET = 'RESET SESSION AUTHORIZATION; RESET ROLE; RESET ALL; CLOSE ALL; DISCARD TEMP; DEALLOCATE ALL';
export const FIRE_DEFERRED = 'SET CONSTRAINTS ALL IMMEDIATE';
// Selects the role and the search path, which together decide what table a name means.
export const NAMESPACE = `pg_catalog.concat(current_user, pg_catalog.current_schemas(true)) AS namespace`;

export function asOurselves({ role }: Server): string {
  return `SET LOCAL SESSION AUTHORIZATION DEFAULT; SET LOCAL ROLE ${literal(role)}`;
}

/**
 * Begins a transaction of Lockstep's. It overrides a stricter default isolation level and transaction_timeout, since
 * either could fail a file whose queries would succeed if each committed by itself.
 */
export function beginOurs({ major }: Server): string {
  return `BEGIN ISOLATION LEVEL READ COMMITTED${major >= 17 ? '; SET LOCAL transaction_timeout = 0' : ''}`;
}

/**
 * The settings that Sequelize would make, and those that have the server free our locks soon after we are gone. The map
 * goes from each setting's name to the SQL that sets it.
 */
export function sessionSettings(
  settings: Settings,
  server: Server,
  silenceMs: number,
  isDirect: boolean,
): Map<string, string> {
  const { schema, sequelizeOptions, silenceTimeout } = settings;
  const shared = settings.isTenantSchema ? [settings.sharedSchema] : [];
  const values = {
    idle_in_transaction_session_timeout: silenceMs,
    standard_conforming_strings: 'on',
    client_min_messages: 'warning',
    ...(schema && { search_path: [schema, ...shared, ...schemasOn(server.search_path)].map(literal).join(', ') }),
    // Servers on other systems than Linux refuse this setting, at least in version 14.
    ...(server.major >= 14 && server.is_linux && { client_connection_check_interval: 250 }),
    ...(isDirect && server.major >= 14 && { idle_session_timeout: silenceMs }),
    ...(isDirect && silenceTimeout && { tcp_keepalives_idle: 15, tcp_keepalives_interval: 5, tcp_keepalives_count: 3 }),
  };
  const statements = new Map(Object.entries(values).map(([name, value]) => [name, `SET ${name} = ${value}`]));
  const zone = (sequelizeOptions.timezone as string | undefined) ?? '+00:00';
  const zoneSql = /^[+-]/.test(zone) ? `INTERVAL ${literal(zone)} HOUR TO MINUTE` : literal(zone);
  return sequelizeOptions.keepDefaultTimezone ? statements : statements.set('timezone', `SET TIME ZONE ${zoneSql}`);
}

function schemasOn(searchPath: string): string[] {
  const names = searchPath.match(/"(?:[^"]|"")*"|[^,\s]+/g) ?? [];
  return names
    .map((name) => (name.startsWith('"') ? name.slice(1, -1).replaceAll('""', '"') : name.toLowerCase()))
    .filter(Boolean);
}

// The databases that a run names besides its own.
import { resolve } from 'node:path';
import { readExactText } from '../migrations/text';
import { readTarget, type Target, type TargetContext } from './target';
import { resolveTls } from './tls';

/**
 * Reads the URL of another database, such as a replica's or a tenant's. Its login comes from that URL. It inherits the
 * TLS settings of the run's own database, unless the URL gives a TLS mode or a CA.
 */
export function targetBeside(
  url: string,
  source: string,
  main: Target,
  around: TargetContext,
  DB_NAME?: string,
): Target | undefined {
  const other = readTarget({ source, values: { DATABASE_URL: url, DB_NAME } }, around);
  if (!other) return undefined;
  const hasOwnSay = other.tlsRequests.some(({ modes, caFile }) => modes.some(Boolean) || caFile);
  const tls = around.faults.check(() =>
    resolveTls(hasOwnSay ? other.tlsRequests : main.tlsRequests, other.dialect, around.cwd),
  );
  return tls && { ...other, tls, projectDriver: main.projectDriver };
}

export function readReplicas(urls: string[] | undefined, primary: Target, around: TargetContext): Target[] {
  if (urls && primary.dialect === 'postgres') {
    around.warnings.push('Ignoring MIGRATE_REPLICA_URL: a PostgreSQL primary knows the lag of its replicas.');
    return [];
  }
  return (urls ?? []).flatMap((url) => {
    const replica = targetBeside(url, 'MIGRATE_REPLICA_URL', primary, around, primary.database);
    // Asking a replica for its lag needs no database, so none is selected, and the user needs no right to one.
    return replica ? { ...replica, database: '' } : [];
  });
}

/**
 * Finds the first URL in a file of tenants. If the tenants are given by URL, no other database has to be configured,
 * and this URL tells the run its dialect.
 */
export function firstUrlIn(tenantsFile: string, cwd: string): string | undefined {
  return /^[^#\n]*?([a-z]+:\/\/\S*)[ \t]*$/im.exec(readExactText(resolve(cwd, tenantsFile)))?.[1];
}

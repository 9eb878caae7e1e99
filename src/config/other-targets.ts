// The databases that a run names besides its own.
import { resolve } from 'node:path';
import { readExactText } from '../migrations/text';
import { readTarget, type Target, type TargetContext } from './target';
import { resolveTls } from './tls';

/** It has its own login. What is asked of TLS for the run's own database holds for it too, unless its URL has its own say. */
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
    // The question needs no database, and so no right to one.
    return replica ? { ...replica, database: '' } : [];
  });
}

/** A file of tenants' URLs needs no other database beside it. Its first URL then says which dialect the run has. */
export function firstUrlIn(tenantsFile: string, cwd: string): string | undefined {
  return /^[^#\n]*?([a-z]+:\/\/\S*)[ \t]*$/im.exec(readExactText(resolve(cwd, tenantsFile)))?.[1];
}

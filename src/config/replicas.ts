import { readTarget, type Target, type TargetContext } from './target';
import { resolveTls } from './tls';

/** Each has its own login. What is asked of TLS for the primary holds for them too. */
export function readReplicas(urls: string[] | undefined, primary: Target, around: TargetContext): Target[] {
  if (urls && primary.dialect === 'postgres') {
    around.warnings.push('Ignoring MIGRATE_REPLICA_URL: a PostgreSQL primary knows the lag of its replicas.');
    return [];
  }
  return (urls ?? []).flatMap((url) => {
    const values = { DATABASE_URL: url, DB_NAME: primary.database };
    const replica = readTarget({ source: 'MIGRATE_REPLICA_URL', values }, around);
    const requests = [...primary.tlsRequests, ...(replica?.tlsRequests ?? [])];
    const tls = around.faults.check(() => resolveTls(requests, 'mysql', around.cwd));
    // The question needs no database, and so no right to one.
    return replica && tls ? { ...replica, database: '', tls } : [];
  });
}

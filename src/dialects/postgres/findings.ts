import type { Connection } from '../../database/connection';
import type { Finding } from '../../policy/states';
import { FIRE_DEFERRED } from './session-settings';

// The counts can include earlier transactions, which the lock rules out.
const DEFERRED = `EXISTS (
  SELECT FROM pg_catalog.pg_trigger JOIN pg_catalog.pg_locks ON relation = tgrelid
   WHERE tginitdeferred AND pid = pg_catalog.pg_backend_pid() AND mode = 'RowExclusiveLock'
     AND (NOT pg_catalog.current_setting('track_counts')::boolean OR 0 <
          (tgtype & 4) * pg_catalog.pg_stat_get_xact_tuples_inserted(tgrelid) +
          (tgtype & 8) * pg_catalog.pg_stat_get_xact_tuples_deleted(tgrelid) +
          (tgtype & 16) * pg_catalog.pg_stat_get_xact_tuples_updated(tgrelid)))`;

// The table is shared with the application, which must keep most of it.
const MANY_LOCKS = `(SELECT pg_catalog.count(*) FROM pg_catalog.pg_locks WHERE pid = pg_catalog.pg_backend_pid()) * 4 >
  pg_catalog.current_setting('max_locks_per_transaction')::integer * pg_catalog.current_setting('max_connections')::integer`;

/** Asks about Lockstep's open transaction, after a statement. */
export async function findAfterStatement(
  connection: Connection,
  asks: { deferred: boolean; locks: boolean },
): Promise<Finding | undefined> {
  if (!asks.deferred && !asks.locks) return undefined;
  return ask(connection, '', {
    'deferred triggers': asks.deferred ? DEFERRED : 'false',
    'many locks': asks.locks ? MANY_LOCKS : 'false',
  });
}

/** Checks the deferred constraints of the file's transaction. Only a serializable one can still fail to commit. */
export function findBeforeCommit(connection: Connection): Promise<Finding | undefined> {
  return ask(connection, `${FIRE_DEFERRED};`, {
    'no writes': 'pg_catalog.txid_current_if_assigned() IS NULL',
    serializable: `pg_catalog.current_setting('transaction_isolation') = 'serializable'`,
  });
}

async function ask(
  connection: Connection,
  before: string,
  conditions: Partial<Record<Finding, string>>,
): Promise<Finding | undefined> {
  const cases = Object.entries(conditions).map(([finding, condition]) => `WHEN ${condition} THEN '${finding}'`);
  const [row] = await connection.query<{ finding: Finding | null }>(
    `${before} SELECT CASE ${cases.join(' ')} END AS finding`,
  );
  return row?.finding ?? undefined;
}

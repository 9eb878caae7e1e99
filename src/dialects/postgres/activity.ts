import type { Activity, Connection } from '../../database/connection';
import { describeSession, literal, SESSION_COLUMNS, type SessionRow } from './sql';

interface ActivityRow extends SessionRow {
  own_state: string | null;
  waits_for: Activity['waitsFor'] | null;
  holds_up: boolean;
  needs_patience: boolean;
}

// A sequence that our transaction made is not in this catalog yet, so any unknown relation may be one.
const USED_SEQUENCE = `EXISTS (SELECT FROM locks LEFT JOIN pg_catalog.pg_class c ON c.oid = relation
  WHERE pid = own.pid AND locktype = 'relation' AND mode = 'RowExclusiveLock' AND COALESCE(relkind, 'S') = 'S')`;

// Not whoever queues behind our wait, or waits for a row of the running statement: sequelize-cli holds those up too.
const HOLDS_UP = `EXISTS (SELECT FROM locks waiter JOIN locks ours ON ours.pid = own.pid AND ours.granted AND ours.object = waiter.object
  WHERE NOT waiter.granted AND own.pid = ANY (pg_catalog.pg_blocking_pids(waiter.pid))
    AND (waiter.locktype <> 'transactionid' OR waiter.transactionid = own.backend_xid OR own.state <> 'active'))`;

/** Behind a pooler the pid may be unknown, and the label changed: a session that is not found there may be at work. */
export async function activityOf(pid: string, label: string, observer: Connection): Promise<Activity> {
  const rows = await observer.query<ActivityRow>(
    // Under a role that the login sets, the server would hide the state of our own sessions.
    `SET LOCAL ROLE NONE;
     WITH locks AS (
       SELECT *, pg_catalog.concat_ws(' ', locktype, database, relation, transactionid, virtualxid, classid, objid) AS object
         FROM pg_catalog.pg_locks
     )
     SELECT own.state AS own_state, blocker.*, ${HOLDS_UP} AS holds_up,
            CASE WHEN own.wait_event_type IS DISTINCT FROM 'Lock' THEN NULL
                 WHEN own.wait_event IN ('relation', 'object') AND NOT ${USED_SEQUENCE} THEN 'table' ELSE 'other' END AS waits_for
       FROM pg_catalog.pg_stat_activity own
       LEFT JOIN LATERAL (
         SELECT ${SESSION_COLUMNS}, usesysid IS NULL OR own.pid = ANY (pg_catalog.pg_blocking_pids(pid)) AS needs_patience
           FROM pg_catalog.pg_stat_activity
          WHERE own.wait_event_type = 'Lock' AND pid = ANY (pg_catalog.pg_blocking_pids(own.pid))
       ) blocker ON true
      WHERE ${pid ? `own.pid = ${pid}` : `own.application_name = ${literal(label)} AND own.state = 'active'`}`,
  );
  const [own] = rows;
  if (!own) return { state: pid ? 'gone' : 'unknown', blockers: [] };
  return {
    state: own.own_state?.startsWith('idle') ? 'idle' : 'working',
    blockers: rows
      .filter((row) => row.pid)
      .map((row) => ({ ...describeSession(row), needsPatience: row.needs_patience })),
    waitsFor: own.waits_for ?? undefined,
    holdsUp: own.holds_up,
  };
}

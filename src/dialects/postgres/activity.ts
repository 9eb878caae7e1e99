import type { Activity, Connection } from '../../database/connection';
import { describeSession, literal, SESSION_COLUMNS, type SessionRow } from './sql';

interface ActivityRow extends SessionRow {
  own_state: string | null;
  waits_for: Activity['waitsFor'] | null;
  needs_patience: boolean;
}

/**
 * Asks the server what a session is doing, and who blocks it. Behind a pooler the pid may be unknown, so the session is
 * looked for by its label. The pooler may have changed that, so not finding it means "unknown", not "gone".
 */
export async function activityOf(pid: string, label: string, observer: Connection): Promise<Activity> {
  const rows = await observer.query<ActivityRow>(
    // If the login has switched to another role, the server would hide the state of our own sessions from it.
    `SET LOCAL ROLE NONE;
     SELECT own.state AS own_state, blocker.*,
            CASE WHEN own.wait_event_type IS DISTINCT FROM 'Lock' THEN NULL
                 WHEN own.wait_event IN ('relation', 'object') THEN 'table' ELSE 'other' END AS waits_for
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
  };
}

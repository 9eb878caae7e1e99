import pg from 'pg';
import { codeOf, fieldOf } from '../../base/errors';
import type { ServerSession } from '../../database/connection';
import { OWN_TABLES } from '../../sql/metadata-tables';

export const LOST_LOCK = 'lockstep lost its run lock';

export const identifier: (name: string) => string = pg.escapeIdentifier;

/** An SQL condition on pg_class and pg_namespace, which holds for Lockstep's own tables. */
export const IS_OWN_TABLE = `(CASE WHEN nspname = 'lockstep' AND relname !~ '^lockstep_' THEN 'lockstep_' ELSE '' END || relname
  IN (${OWN_TABLES.map((name) => `'${name}'`).join()}))`;

export const CANCELLED = '57014';
export const DEADLOCK = '40P01';
// The server caches up to 64 subtransactions for a session. Beyond that, every other session has to look them up in
// pg_subtrans, which is slow.
export const MOST_SUBTRANSACTIONS = 60;

export function literal(text: string): string {
  return pg.escapeLiteral(text.replaceAll('\0', ''));
}

/** Fails its transaction unless the condition holds. Plain SQL has no RAISE, so it fails in a cast. */
export function assertLockHeld(condition: string): string {
  return `SELECT (CASE WHEN ${condition} THEN '1' ELSE '${LOST_LOCK}' END)::integer`;
}

// What is shown of another session. Its query is left out, since that may contain another application's data.
export const SESSION_COLUMNS = `pid, usename, application_name, pg_catalog.host(client_addr) AS address, state,
  EXTRACT(epoch FROM pg_catalog.now() - xact_start)::integer AS transaction_seconds`;

export interface SessionRow {
  pid: number;
  usename: string | null;
  application_name: string | null;
  address: string | null;
  state: string | null;
  transaction_seconds: number | null;
}

export function describeSession(row: SessionRow): ServerSession {
  const facts = [
    row.application_name,
    row.usename && `user ${row.usename}`,
    row.address && `from ${row.address}`,
    row.state,
    typeof row.transaction_seconds === 'number' && `transaction open for ${row.transaction_seconds} s`,
  ];
  const known = facts.filter(Boolean).join(', ');
  return { id: String(row.pid), description: `pid ${row.pid}${known && ` (${known})`}` };
}

/** Whether the error is a lock timeout or a deadlock. */
export function isBusy(error: unknown): boolean {
  return isLockTimeout(error) || codeOf(error) === DEADLOCK;
}

// A failed NOWAIT has the same code as a lock timeout. They are told apart by the server's routine that raised the
// error, since the message depends on the server's language.
export function isLockTimeout(error: unknown): boolean {
  return codeOf(error) === '55P03' && fieldOf(error, 'routine') === 'ProcessInterrupts';
}

export function inMs(setting: string): string {
  return `(EXTRACT(epoch FROM pg_catalog.current_setting('${setting}')::interval) * 1000)::integer`;
}

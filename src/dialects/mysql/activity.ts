import { ignore } from '../../base/errors';
import type { Activity, Connection, ServerSession } from '../../database/connection';

const MOST_BLOCKERS = 5;

/** The server, the connection id and the database of the connection that does the observing. */
export interface View {
  server: string;
  id: number;
  db: string | null;
}

interface Process {
  Id: number;
  User: string;
  Host: string;
  db: string | null;
  Command: string;
  Time: number;
  State: string | null;
}

/** This avoids information_schema.processlist, which fails on MySQL if any session's statement has an emoji. */
export function listProcesses(observer: Connection): Promise<Process[]> {
  return observer.query<Process>('SHOW PROCESSLIST');
}

export function describeProcess({ Id, User, Host, Command, Time }: Process, certainty = ''): ServerSession {
  const doing = `${Command === 'Sleep' ? 'idle' : 'active'} for ${Time} s`;
  return { id: String(Id), description: `${certainty}connection ${Id} (${User}@${Host}, ${doing})` };
}

export async function activityOf(sessionId: string, observer: Connection, view: View): Promise<Activity> {
  const all = await listProcesses(observer);
  const own = all.find(({ Id }) => String(Id) === sessionId);
  if (!own) return { state: 'gone', blockers: [] };
  const state = own.Command === 'Sleep' ? 'idle' : 'working';
  const others = all.filter((other) => other !== own && String(other.Id) !== String(view.id));
  const among = async (sql: string): Promise<Process[]> => {
    const ids = (await observer.query(sql).catch(ignore))?.map(({ id }) => String(id));
    return others.filter(({ Id }) => ids?.includes(String(Id)));
  };
  const blocking = (table: string): Promise<Process[]> =>
    among(`SELECT blocking_pid AS id FROM sys.${table} WHERE waiting_pid = ${sessionId}`);

  const isTableWait = /lock/i.test(own.State ?? '') && own.State !== 'User lock';
  // The ways to find the blockers go from exact to merely likely, since the server or the role's rights may not allow
  // the exact one. A wait for a row does not show in the state, so it is looked for once a statement has taken a
  // second.
  const sources: [string, () => Promise<Process[]> | Process[]][] = isTableWait
    ? [
        ['', () => blocking('schema_table_lock_waits')],
        ['probably ', () => among('SELECT trx_mysql_thread_id AS id FROM information_schema.innodb_trx')],
        // The last guess is the connections that were active most recently, since a pool's spare ones idle for long.
        [
          'perhaps ',
          () =>
            others
              .filter(({ db }) => db === view.db)
              .sort((a, b) => a.Time - b.Time)
              .slice(0, MOST_BLOCKERS),
        ],
      ]
    : own.Time >= 1
      ? [['', () => blocking('innodb_lock_waits')]]
      : [];
  for (const [certainty, find] of sources) {
    const oldest = (await find()).sort((a, b) => b.Time - a.Time).slice(0, MOST_BLOCKERS);
    if (oldest.length) {
      return {
        state,
        blockers: oldest.map((one) => describeProcess(one, certainty)),
        waitsFor: isTableWait ? 'table' : 'other',
      };
    }
  }
  return { state, blockers: [], waitsFor: isTableWait ? 'table' : undefined };
}

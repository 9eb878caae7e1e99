import type { Query, SessionDriver } from '../../database/session-driver';
import type { Wish } from '../../policy/states';
import type { Settings } from '../../config/settings';
import { gistOf } from '../../sql/gist';
import { canWrite, isLong, type Statement } from '../../sql/statement';
import { classify, HANDLER, type PostgresQuery } from './classify';
import type { Routines } from './routines';
import type { Server } from './server';

// Under sequelize-cli too, now() is older than some rows that its query meets, but only by moments.
const STALE_MS = 200;
const POLLING_MS = 1000;
const TIME_OF_DAY = /\d\d:\d\d:\d\d/;
// The name is then in a string, in quotes or among the bound values.
const SETS_BY_NAME = /\b(?:set_config|pg_settings)\b|(?:^|;)set (?:session |local )?"/;
const LEAVES_OLD_ROWS = /\b(?:update|delete|merge)\b/;
const BUILDS_INDEX = /\b(?:create (?:unique )?index|reindex|exclude|unique|primary key)\b/;

/** Classifies one file's statements, with what only the catalog and its earlier statements can tell. */
export class Examiner {
  /** "maybe" where the server has to be asked. */
  private ownLockTimeout?: 'maybe' | 'certain';
  private lastRead?: string;
  private hasOldRows = false;
  /** A time of the file's own, which may be later than now(). */
  private hasSentTime = false;

  constructor(
    private readonly work: Pick<SessionDriver, 'status' | 'connection'>,
    private readonly routines: Routines,
    private readonly around: { settings: Settings; server: Server },
  ) {}

  /** @param beganAt is when Lockstep's latest transaction began. */
  async examine(statement: Statement, wish: Wish, beganAt = 0): Promise<Query> {
    const { kind, code, text, values } = statement;
    const mayRunCode =
      kind === 'rows' ||
      kind === 'other' ||
      (kind === 'read' && this.work.status === 'open') ||
      /^(?:refresh|create or replace)/.test(code);
    const runsCode = mayRunCode && this.work.status !== 'failed';
    // Later, asking would fix the snapshot of the file's transaction before it has chosen its properties.
    if (kind === 'begin' && this.work.status === 'none') await this.routines.load();
    const gist = isLong(text) ? { ...statement, text: await gistOf(statement) } : statement;
    const query = classify(gist, runsCode ? await this.routines.reachOf(gist) : undefined, wish);
    if (gist !== statement) Object.assign(query, { text, smallWrite: undefined });

    query.mayMeetOldRows = this.hasOldRows && wish !== 'always' && BUILDS_INDEX.test(query.source);
    this.hasOldRows ||= kind !== 'schema' && LEAVES_OLD_ROWS.test(query.source);
    if (this.couldTell(query, performance.now() - beganAt)) query.notices = [...query.notices!, 'start time'];
    if (kind !== 'read') this.routines.forget(query.source);

    query.hasOwnLimit = (canWrite(query) || Boolean(query.limit)) && (await this.hasOwnLockTimeout());
    const mayName = (): boolean => /lock_timeout/i.test(text + String(values));
    if (/lock_timeout/.test(query.source) || (SETS_BY_NAME.test(code) && mayName())) {
      query.hasOwnLimit = true;
      this.ownLockTimeout = /^set (?:session )?lock_timeout(?!.*default)/.test(code) ? 'certain' : 'maybe';
    } else if (this.ownLockTimeout && /\b(?:reset all|discard all|rollback)\b/.test(code)) {
      this.ownLockTimeout = 'maybe';
    }
    if (query.hasOwnLimit || !this.around.settings.ddlLockTimeout) query.limit = undefined;
    return query;
  }

  /** Whether it could tell, given the earlier statements, that a transaction of this age is open. */
  private couldTell({ kind, text, values, source, usesClock, mayMeetOldRows }: PostgresQuery, ageMs: number): boolean {
    // A file that polls is waiting for somebody to react to its work.
    const read = kind === 'read' ? text + String(values) : undefined;
    const isPolling = read !== undefined && read === this.lastRead && ageMs > POLLING_MS;
    this.lastRead = read;
    this.hasSentTime ||= kind === 'rows' && (isTime(text) || (Array.isArray(values) && values.some(isTime)));
    const isClockStale = usesClock && (this.hasSentTime || ageMs > STALE_MS);
    // Any other such build is tried, and sent again if it fails.
    return isPolling || isClockStale || Boolean(mayMeetOldRows && HANDLER.test(source));
  }

  private async hasOwnLockTimeout(): Promise<boolean> {
    if (this.ownLockTimeout !== 'maybe' || this.work.status === 'failed') return this.ownLockTimeout === 'certain';
    const [row] = await this.work.connection.query('SHOW lock_timeout');
    return row?.lock_timeout !== this.around.server.lock_timeout;
  }
}

function isTime(value: unknown): boolean {
  return value instanceof Date || (typeof value === 'string' && TIME_OF_DAY.test(value.slice(0, 5000)));
}

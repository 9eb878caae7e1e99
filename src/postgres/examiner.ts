import type { Query, Work } from '../database/work';
import type { Wish } from '../policy/states';
import type { Settings } from '../settings/settings';
import { gistOf } from '../sql/gist';
import { canWrite, isLong, type Statement } from '../sql/statement';
import { classify } from './classify';
import type { Routines } from './routines';
import type { Server } from './server';
import { StillClock } from './still-clock';

const LEAVES_OLD_ROWS = /\b(?:update|delete|merge)\b/;
const BUILDS_INDEX = /\b(?:create (?:unique )?index|reindex|exclude|unique|primary key)\b/;

/** Classifies one file's statements, with what only the catalog and its earlier statements can tell. */
export class Examiner {
  /** "maybe" where the server has to be asked. */
  private ownLockTimeout?: 'maybe' | 'certain';
  private lastRead?: string;
  private hasOldRows = false;
  private readonly clock = new StillClock();

  constructor(
    private readonly work: Pick<Work, 'status' | 'connection'>,
    private readonly routines: Routines,
    private readonly around: { settings: Settings; server: Server },
  ) {}

  /** @param beganAt is when Lockstep's latest transaction began. */
  async examine(statement: Statement, wish: Wish, beganAt = 0): Promise<Query> {
    const { kind, code, text } = statement;
    const mayRunCode =
      kind === 'rows' ||
      kind === 'other' ||
      (kind === 'read' && this.work.status === 'open') ||
      /^(?:refresh|create or replace)/.test(code);
    const runsCode = mayRunCode && this.work.status !== 'failed';
    // Later, asking would fix the snapshot of the file's transaction before it has chosen its properties.
    if (kind === 'begin' && this.work.status === 'none') await this.routines.load();
    const gist = isLong(text) ? { ...statement, text: await gistOf(statement) } : statement;
    const reach = runsCode ? await this.routines.reachOf(gist) : undefined;
    const query = classify(gist, reach, wish);
    if (gist !== statement) Object.assign(query, { text, smallWrite: undefined });

    const ageMs = performance.now() - beganAt;
    const seesStillClock = this.clock.wouldShow(query, reach ? this.routines.stampedBy(text, reach) : [], ageMs);
    query.mayMeetOldRows = this.hasOldRows && wish !== 'always' && BUILDS_INDEX.test(query.source);
    this.hasOldRows ||= kind !== 'schema' && LEAVES_OLD_ROWS.test(query.source);

    if (kind !== 'read') this.routines.forget(query.source);

    // A file that polls is waiting for somebody to react to its work.
    const read = kind === 'read' ? text + String(statement.values) : undefined;
    const isPolling = read && read === this.lastRead && ageMs > 1000;
    if (seesStillClock || isPolling) query.notices = [...query.notices!, 'start time'];
    this.lastRead = read;

    query.hasOwnLimit = (canWrite(query) || Boolean(query.limit)) && (await this.hasOwnLockTimeout());
    if (/lock_timeout/.test(query.source) || (code.includes('set_config') && /lock_timeout/i.test(text))) {
      query.hasOwnLimit = true;
      this.ownLockTimeout = /^set (?:session )?lock_timeout(?!.*default)/.test(code) ? 'certain' : 'maybe';
    } else if (this.ownLockTimeout && /\b(?:reset all|discard all|rollback)\b/.test(code)) {
      this.ownLockTimeout = 'maybe';
    }
    if (query.hasOwnLimit || !this.around.settings.ddlLockTimeout) query.limit = undefined;
    return query;
  }

  private async hasOwnLockTimeout(): Promise<boolean> {
    if (this.ownLockTimeout !== 'maybe' || this.work.status === 'failed') return this.ownLockTimeout === 'certain';
    const [row] = await this.work.connection.query('SHOW lock_timeout');
    return row?.lock_timeout !== this.around.server.lock_timeout;
  }
}

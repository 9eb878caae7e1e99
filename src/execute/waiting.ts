import type { Settings } from '../config/settings';
import type { Query, Sending, SessionDriver, Wait } from '../database/session-driver';
import { type Facts, runsCode } from '../sql/facts';
import { RowUse } from './row-use';

/** What an open transaction has done. */
interface Holdings {
  made: Set<string>;
  /** It may hold a lock for which the application waits. */
  mayBlock: boolean;
}

/**
 * Decides how a query waits for a table. Stepping out of the queue lets the application through, which can do harm in
 * two cases. If the run has used the table's rows, a row written between a copy and a swap would be lost. If the file
 * holds other locks, the application could deadlock with its next try. So a schema change steps out only where both are
 * ruled out.
 */
export class Waiting {
  private readonly rows = new RowUse();
  private readonly holdings = new Map<SessionDriver, Holdings>();
  /** The file's latest query whose wait had a limit. */
  private latest?: Facts;

  constructor(private readonly settings: Settings) {}

  nextFile(hasOwnConnection: boolean): void {
    this.rows.nextFile(hasOwnConnection);
    this.holdings.clear();
    this.latest = undefined;
  }

  /** After a wait was given up: whether an earlier file may have copied that table, which a retry would not do again. */
  async hasLeftStaleCopy(driver: SessionDriver): Promise<boolean> {
    return this.latest !== undefined && this.rows.concernsEarlierFile(this.latest, driver);
  }

  /** Notes the rows and the locks that a query will use, just before it is sent. */
  note(facts: Facts, driver: SessionDriver, how: Sending): void {
    // A shared transaction uses only the rows of tables that it has made, which the application cannot have seen.
    if (how !== 'send-shared' || facts.kind === 'schema') this.rows.note(facts);
    if (driver.status === 'none') return;
    const held = this.holdings.get(driver) ?? { made: new Set(), mayBlock: false };
    for (const { name } of facts.creates) held.made.add(name);
    const locked = [...facts.locks.map(({ table }) => table), ...(facts.onlyAddsRows ? [] : facts.writes)];
    held.mayBlock ||= runsCode(facts) || Boolean(facts.locksRows) || locked.some(({ name }) => !held.made.has(name));
    this.holdings.set(driver, held);
  }

  /**
   * Gives nothing for a query that nobody queues behind, or for which the file or the settings want no limit.
   * @param keepsLocks is whether the session's open transaction would outlast the wait.
   */
  async waitFor(query: Query, driver: SessionDriver, keepsLocks: boolean, isRetry: boolean): Promise<Wait | undefined> {
    const { ddlLockTimeout, ddlRetryFor } = this.settings;
    const { facts, hasOwnLimit, cannotStepOut } = query;
    const { kind, locks, reads, writes, concurrent, isOpaque, catchesErrors, catchesCancel } = facts;
    if (driver.status === 'none') this.holdings.delete(driver);
    if ((kind !== 'schema' && locks.length === 0 && !isOpaque) || concurrent) return undefined;
    if (hasOwnLimit || !ddlLockTimeout || driver.status === 'failed') return undefined;
    this.latest = facts;

    const onlyLocks = reads.length + writes.length === 0 && !runsCode(facts);
    const isRepeatable = onlyLocks && kind !== 'other' && !cannotStepOut && !catchesCancel;
    const holdsOthers = [...this.holdings].some(
      ([holder, { mayBlock }]) => mayBlock && (holder === driver ? keepsLocks : holder.status !== 'none'),
    );
    const stepsOut = isRepeatable && !holdsOthers && !(await this.rows.concerns(facts, driver));
    return {
      stepsOut,
      enforcedBy: onlyLocks && !catchesErrors && !cannotStepOut ? 'server' : 'monitor',
      limitMs: stepsOut ? driver.stepOutAfterMs(isRetry) : ddlLockTimeout + ddlRetryFor,
    };
  }
}

import { codeOf, ignore } from '../../base/errors';
import type { MonitorConnection } from '../../database/connection';
import type { Query, Sent, SessionDriver } from '../../database/session-driver';
import type { Outcome, Sending, TransactionStatus, Wish } from '../../policy/states';
import type { Settings } from '../../config/settings';
import { isConcurrentBuild, parseQuery, type Statement } from '../../sql/statement';
import { classify, type PostgresQuery } from './classify';
import type { Opening, PostgresConnection } from './connection';
import { Examiner } from './examiner';
import { findBeforeCommit } from './findings';
import { IndexBuilds } from './index-builds';
import type { PostgresLock } from './lock';
import { outcomeOf } from './outcome';
import { Routines } from './routines';
import { asOurselves, beginOurs, FIRE_DEFERRED, RESET, sessionSettings } from './session-settings';
import { CANCELLED, isLockTimeout } from './sql';
import type { Server } from './server';
import { SAVEPOINT, TAKE_BACK, Wrapper } from './wrapper';

const CLEAN_UP_MS = 5000;
// How far a wait outlasts deadlock_timeout, at which the server cancels autovacuum or breaks a deadlock.
const PATIENCE_MS = 200;
// For our own rows, while the file's locks are held. With the time that it takes to see a waiter, that is under 1 s.
const WAIT_BRIEFLY = 'SET LOCAL lock_timeout = 300';
const HELD_COMMIT = { command: 'COMMIT', rowCount: null, rows: [], fields: [] };

export interface DriverContext {
  settings: Settings;
  server: Server;
  lock: PostgresLock;
  onMonitorConnection: MonitorConnection;
  spareIsIdle: () => Promise<unknown>;
  isMain: boolean;
}

/** What one file has done to the session. */
interface FileState {
  changedSession?: boolean;
  setEncoding?: boolean;
  examiner?: Examiner;
  /** Lockstep's latest transaction. */
  wrapper?: Wrapper;
}

/** For a connection whose session is ours alone. */
export class PostgresSessionDriver implements SessionDriver {
  protected file: FileState = {};
  protected silenceMs?: number;
  private readonly routines: Routines;
  private readonly builds: IndexBuilds;
  private lastLimitMs = 0;

  constructor(
    readonly connection: PostgresConnection,
    protected readonly around: DriverContext,
  ) {
    this.routines = new Routines(connection);
    this.builds = new IndexBuilds(connection, (sql) => this.transmit(classify(parseQuery(sql, 'postgres')[0]!)));
  }

  get status(): TransactionStatus {
    return this.connection.transaction;
  }

  get holdsLocks(): boolean {
    return this.status !== 'none';
  }

  get isDisturbed(): boolean {
    return this.status !== 'none';
  }

  async configure(allowsSilence = false): Promise<void> {
    const silenceMs = allowsSilence ? 0 : this.around.settings.silenceTimeout;
    // Such a file may have made routines over a connection of its own.
    if (allowsSilence) this.routines.forget();
    if (silenceMs === this.silenceMs) return;
    const isNew = this.silenceMs === undefined;
    this.silenceMs = silenceMs;
    await this.applySettings(isNew ? undefined : /^SET idle_/);
  }

  classify(statement: Statement, wish: Wish): Promise<Query> {
    this.file.examiner ??= new Examiner(this, this.routines, this.around);
    return this.file.examiner.examine(statement, wish, this.file.wrapper?.beganAt);
  }

  async takesBatch(statement: Statement): Promise<boolean> {
    return (await this.routines.reachOf(statement)).code === '';
  }

  limitMs(isRetry: boolean): number {
    const { settings, server } = this.around;
    const { blockers } = this.connection;
    const limitMs = Math.min(settings.ddlLockTimeout, server.lock_timeout_ms || Infinity);
    const isPatient = blockers.length
      ? blockers.some((blocker) => blocker.needsPatience)
      : limitMs >= server.deadlock_ms;
    return (this.lastLimitMs = isRetry && isPatient ? Math.max(limitMs, server.deadlock_ms + PATIENCE_MS) : limitMs);
  }

  async begin({ kind, usesClock }: PostgresQuery): Promise<void> {
    const isBegun = kind === 'schema' && !usesClock && this.connection.adoptAhead();
    if (!isBegun) await this.open(beginOurs(this.around.server));
    this.file.wrapper = new Wrapper(this.connection, this.routines);
  }

  async send(query: PostgresQuery, how: Sending): Promise<Sent> {
    if (how === 'check-commit') {
      const finding = await this.orRollBack(() => findBeforeCommit(this.connection));
      return { result: HELD_COMMIT, finding };
    }
    const { kind, code, text, changesSession, leavesState } = query;
    // Code that could not be read may have done so too.
    this.file.changedSession ||= changesSession || Boolean(leavesState) || kind === 'setting' || kind === 'other';
    this.file.setEncoding ||= changesSession && /encoding|names/.test(code);

    // A look of ours from before the last commit would keep the old rows in the build's way.
    if (query.mayMeetOldRows && this.status === 'none') await this.around.spareIsIdle();

    let sent: Sent;
    if (how === 'send-wrapped' || how === 'send-as-if-alone') sent = await this.sendWrapped(query, how);
    else if (this.status === 'open' && query.limit) {
      sent = await this.sendGuarded(query);
    } else sent = { result: await this.sendAsWritten(query) };

    const isDiscard = code.startsWith('discard all');
    if (isDiscard) await this.applySettings();
    if (this.around.isMain && (isDiscard || text.includes('advisory_unlock_all'))) {
      await this.connection.query(this.around.lock.fence);
    }
    return sent;
  }

  private sendWrapped(query: PostgresQuery, how: Sending): Promise<Sent> {
    const [setLimit = '', liftLimit] = this.limitSql(query, 'LOCAL');
    return this.file.wrapper!.send(query, how, async (savepoint) => {
      const result = await this.transmit(query, savepoint + setLimit);
      if (liftLimit && this.status === 'open') this.connection.sendWithNext(liftLimit);
      return result;
    });
  }

  /** In the file's own transaction, where only a wait that we cut short is taken back. */
  private async sendGuarded(query: PostgresQuery): Promise<Sent> {
    const [setLimit = '', liftLimit = ''] = this.limitSql(query, 'LOCAL');
    try {
      return {
        result: await this.transmit(query, SAVEPOINT + setLimit, `${liftLimit}; RELEASE lockstep`),
      };
    } catch (error) {
      const isOurs =
        (this.connection.isCancelling && codeOf(error) === CANCELLED) || this.outcomeOf(query, error) === 'busy';
      if (isOurs) await this.connection.query(TAKE_BACK.join(';'));
      throw error;
    }
  }

  private sendAsWritten(query: PostgresQuery): Promise<unknown> {
    if (this.status !== 'none') return this.transmit(query);
    const send = (): Promise<unknown> => this.transmit(query, ...this.limitSql(query, 'SESSION'));
    return isConcurrentBuild(query) && IndexBuilds.canFollow(query) ? this.builds.watch(query, send) : send();
  }

  /** The limit is set for the one statement, so that a file never sees it. */
  private limitSql({ limit }: Pick<Query, 'limit'>, scope: string): [string, string] | [] {
    const set = (ms: number): string => `SET ${scope} lock_timeout = ${ms}`;
    return limit === 'server' ? [set(this.lastLimitMs), set(this.around.server.lock_timeout_ms)] : [];
  }

  outcomeOf(query: PostgresQuery, error: unknown): Outcome {
    return outcomeOf(query, error, this.status);
  }

  async join(statements: string[]): Promise<void> {
    await this.orRollBack(() =>
      this.connection.query([FIRE_DEFERRED, asOurselves(this.around.server), WAIT_BRIEFLY, ...statements].join(';')),
    );
  }

  // Deferred triggers belong to the file, so they fire before its settings are taken away.
  commit(statements: string[]): Promise<void> {
    // The rest of a long loop need not wait for the disk at each row: the file's record waits for all of them.
    const hurry = this.file.wrapper?.isBurden ? ['SET synchronous_commit = off'] : [];
    this.file.changedSession ||= hurry.length > 0;
    return this.close([FIRE_DEFERRED, WAIT_BRIEFLY, ...this.asOurs(statements), 'COMMIT', ...hurry]);
  }

  keepBooks(statements: string[]): Promise<void> {
    const begin = 'BEGIN ISOLATION LEVEL READ COMMITTED, READ WRITE';
    const limit = `SET LOCAL lock_timeout = ${this.around.settings.ddlLockTimeout}`;
    return this.orRollBack(() => this.close([begin, limit, ...this.asOurs(statements), 'COMMIT']));
  }

  async finish(statements: string[], givesWay: boolean): Promise<boolean> {
    // The server reads a whole message in the encoding that was in force when it arrived.
    if (this.file.setEncoding) await this.connection.query("SET client_encoding = 'UTF8'");
    const ours = givesWay ? ['SAVEPOINT lockstep_record', this.resetSql(), WAIT_BRIEFLY] : [this.resetSql()];
    try {
      await this.close([FIRE_DEFERRED, ...ours, ...this.asOurs(statements), 'COMMIT'], 'file');
    } catch (error) {
      if (!givesWay || !isLockTimeout(error)) throw error;
      // There is no such savepoint if the wait was a deferred trigger's.
      await this.connection.query('ROLLBACK TO lockstep_record').catch(() => Promise.reject(error as Error));
      return false;
    }
    // The file is recorded, so a failure here belongs to the next.
    await this.forgetFile().catch((error) => this.connection.lose(error));
    this.builds.forget();
    return true;
  }

  async reset(open: 'commit' | 'rollback'): Promise<void> {
    if (this.status !== 'none') await this.close(['ROLLBACK']);
    if (open === 'commit') this.builds.forget();
    else this.routines.forget();
    const sql = this.resetSql();
    if (sql) await this.close([sql], 'file');
    await this.forgetFile();
  }

  /** A concurrent drop blocks nobody, but waits for every older transaction on its table. */
  async cleanUp(): Promise<boolean> {
    const timer = setInterval(() => void this.connection.cancel(this.around.onMonitorConnection), CLEAN_UP_MS);
    return this.builds.removeLeftovers().finally(() => clearInterval(timer));
  }

  private asOurs(statements: string[]): string[] {
    return [asOurselves(this.around.server), this.fence, 'SET LOCAL statement_timeout = 0', ...statements];
  }

  protected async orRollBack<T>(work: () => Promise<T>): Promise<T> {
    try {
      return await work();
    } catch (error) {
      await this.close(['ROLLBACK']).catch(ignore);
      throw error;
    }
  }

  // The rest is what a pooler changes.

  protected get fence(): string {
    return this.around.isMain ? this.around.lock.fence : '';
  }

  /** With a filter, the session has had the rest, and the config's hooks, already. */
  protected async applySettings(only?: RegExp): Promise<void> {
    const [row] = await this.connection.query(`${this.settingsSql(only)}; SELECT pg_catalog.pg_backend_pid() AS pid`);
    this.connection.sessionId = String(row!.pid);
    if (!only) await this.connection.runHooks(this.around.settings);
  }

  protected async forgetFile(): Promise<void> {
    const wasReset = this.file.changedSession;
    this.file = {};
    if (wasReset) await this.connection.runHooks(this.around.settings);
  }

  private settingsSql(only = /^/): string {
    const settings = sessionSettings(this.around.settings, this.around.server, this.silenceMs ?? 0, true);
    return [...settings.values()].filter((sql) => only.test(sql)).join(';');
  }

  /** Undoes what a file did to the session. */
  protected resetSql(): string {
    return this.file.changedSession ? `${RESET}; ${this.settingsSql()}` : '';
  }

  protected async open(begin: string): Promise<void> {
    await this.connection.query(begin);
  }

  /** Our statements, after which no transaction is open. */
  protected async close(statements: string[], ends?: 'file'): Promise<void> {
    const isRecord = ends && statements.at(-1) === 'COMMIT';
    await this.connection.queryAll(statements.join(';'), isRecord ? this.nextOpening : undefined);
  }

  /** Most files start with a schema change. */
  private get nextOpening(): Opening {
    const [setLimit] = this.limitSql({ limit: 'server' }, 'LOCAL');
    return { begin: beginOurs(this.around.server), guard: SAVEPOINT + setLimit!, unguard: TAKE_BACK };
  }

  protected transmit(query: PostgresQuery, before?: string, after?: string): Promise<unknown> {
    return this.connection.send(query, before, after);
  }
}

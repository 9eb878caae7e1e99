import { codeOf, ignore } from '../../base/errors';
import type { Settings } from '../../config/settings';
import type { MonitorConnection, TransactionStatus } from '../../database/connection';
import {
  type Query,
  Refusal,
  type Sending,
  type SendOutcome,
  type Sent,
  type SessionDriver,
} from '../../database/session-driver';
import { canWrite, runsCode, type TableName } from '../../sql/facts';
import type { Statement } from '../../sql/statement';
import { lookUp } from './catalog';
import type { PostgresConnection } from './connection';
import { isOwnError, meetsJournal, outcomeOf } from './errors';
import { IndexBuilds } from './index-builds';
import type { PostgresLock } from './lock';
import type { Server } from './server';
import { asOurselves, beginOurs, FIRE_DEFERRED, NAMESPACE, RESET, sessionSettings } from './session-settings';
import { SharedTransaction, type Timeouts } from './shared-transaction';
import { CANCELLED, inMs, isLockTimeout, MOST_SUBTRANSACTIONS } from './sql';
import type { PostgresTables } from './tables';

const CLEAN_UP_MS = 5000;
// How far a wait outlasts deadlock_timeout, at which the server cancels autovacuum or breaks a deadlock.
const PATIENCE_MS = 200;
// For our own rows, while the file's locks are held. With a shared transaction's half second, that is under 1 s.
const WAIT_BRIEFLY = 'SET LOCAL lock_timeout = 300';
const HELD_COMMIT = { command: 'COMMIT', rowCount: null, rows: [], fields: [] };

export interface DriverContext {
  settings: Settings;
  server: Server;
  tables: PostgresTables;
  lock: PostgresLock;
  onMonitorConnection: MonitorConnection;
  isMain: boolean;
}

/** What one file has done to the session. */
interface FileState {
  changedSession?: boolean;
  setEncoding?: boolean;
  /** It has set a lock timeout, for its whole session or in a way that the server has to be asked about. */
  lockTimeout?: 'certain' | 'maybe';
}

/** For a connection whose session is ours alone. */
export class PostgresSessionDriver implements SessionDriver {
  protected file: FileState = {};
  protected silenceMs?: number;
  /** The role and search path that each file starts with. */
  protected namespace?: string;
  private readonly builds: IndexBuilds;
  private shared?: SharedTransaction;
  /** How many savepoints of ours have had a write under them, in the open transaction. */
  private subtransactions = 0;

  constructor(
    readonly connection: PostgresConnection,
    protected readonly context: DriverContext,
  ) {
    this.builds = new IndexBuilds(connection, (statement) => this.transmit(statement));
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
    const silenceMs = allowsSilence ? 0 : this.context.settings.silenceTimeout;
    if (silenceMs === this.silenceMs) return;
    const isNew = this.silenceMs === undefined;
    this.silenceMs = silenceMs;
    await this.applySettings(isNew ? undefined : /^SET idle_/);
  }

  async examine(statement: Statement): Promise<Query> {
    const { file, status } = this;
    const { facts } = statement;
    const setting = facts.settings.findLast(({ name }) => name === 'lock_timeout' || name === '*');
    const isCertain = setting?.name === 'lock_timeout' && setting.scope === 'session' && !facts.isBlock;
    if (setting ?? (file.lockTimeout && facts.kind === 'rollback')) file.lockTimeout = isCertain ? 'certain' : 'maybe';
    if (status === 'none') this.subtransactions = 0;

    // A function may have set one too, which matters only where ours would take its place.
    const locks = facts.kind === 'schema' || facts.locks.length > 0;
    const mayHaveOwn = (file.lockTimeout && (locks || canWrite(facts))) ?? (file.changedSession && locks);
    let hasOwnLimit = Boolean(setting) || file.lockTimeout === 'certain';
    if (!hasOwnLimit && mayHaveOwn && status !== 'failed') {
      const [row] = await this.connection.query('SHOW lock_timeout');
      hasOwnLimit = row?.lock_timeout !== this.context.server.lock_timeout;
    }
    const cannotStepOut = Boolean(facts.savepoint) || (!this.shared && this.subtransactions >= MOST_SUBTRANSACTIONS);
    return { ...statement, hasOwnLimit, cannotStepOut };
  }

  async leadElsewhere(reads: readonly TableName[], writes: readonly TableName[]): Promise<boolean> {
    return (await lookUp(this.connection, [...reads, ...writes])).some(
      (found, at) => found && !found.is_system && (!found.is_table || (at >= reads.length && found.has_triggers)),
    );
  }

  stepOutAfterMs(isRetry: boolean): number {
    const { settings, server } = this.context;
    const { blockers } = this.connection;
    const limitMs = Math.min(settings.ddlLockTimeout, server.lock_timeout_ms || Infinity);
    const isPatient = blockers.length
      ? blockers.some((blocker) => blocker.needsPatience)
      : limitMs >= server.deadlock_ms;
    return isRetry && isPatient ? Math.max(limitMs, server.deadlock_ms + PATIENCE_MS) : limitMs;
  }

  async begin(how: Sending, endsAt: number): Promise<void> {
    const begin = how === 'send-single' ? 'BEGIN' : beginOurs(this.context.server);
    if (how !== 'send-shared') return void (await this.open(begin));
    const timeouts = `SELECT ${inMs('lock_timeout')} AS lock_ms, ${inMs('statement_timeout')} AS statement_ms`;
    const [row] = await this.open(`${begin}; ${timeouts}`);
    this.shared = new SharedTransaction(this.connection, row as Timeouts, endsAt);
  }

  async send(query: Query, how: Sending): Promise<Sent> {
    if (how === 'check') return this.check(query);
    if (how === 'check-commit') return this.orRollBack(() => this.checkCommit(HELD_COMMIT));
    const { facts } = query;
    this.file.changedSession ||= facts.changesSession || facts.settings.length > 0 || runsCode(facts);
    this.file.setEncoding ||= facts.settings.some(({ name }) => name === 'client_encoding' || name === '*');
    if (how !== 'send-shared') this.shared = undefined;

    const alone = (): Promise<unknown> => this.transmit(query, ...this.limitSql(query, 'LOCAL'));
    let sent: Sent;
    if (how === 'send-single') sent = await this.orRollBack(async () => this.checkCommit(await alone()));
    else if (how === 'send-shared') sent = { result: await this.sendShared(query, alone) };
    else if (this.status === 'open') sent = { result: await this.sendInTransaction(query, how) };
    else sent = { result: await this.sendAsWritten(query) };

    const isDiscard = facts.outside && facts.settings.some(({ name }) => name === '*');
    if (isDiscard) await this.applySettings();
    if (this.context.isMain && (isDiscard || facts.calls.includes('pg_advisory_unlock_all'))) {
      await this.connection.query(this.context.lock.fence);
    }
    return sent;
  }

  private sendShared(query: Query, alone: () => Promise<unknown>): Promise<unknown> {
    const shared = this.shared!;
    const send = (): Promise<unknown> =>
      shared.send(query, alone, (before, after) => this.guarded(query, before, after));
    return shared.isEmpty ? this.orRollBack(send) : send();
  }

  /**
   * A savepoint lets a schema change step out of its queue, and lets a file go on from an error in a transaction that is
   * not its own. But too many of them slow every other session, so beyond that only a file that may catch gets them.
   */
  private sendInTransaction(query: Query, how: Sending): Promise<unknown> {
    const { facts, wait, mayBeCaught } = query;
    const [before, after] = this.limitSql(query, 'LOCAL');
    const isAffordable = this.subtransactions < MOST_SUBTRANSACTIONS || !canWrite(facts) || mayBeCaught;
    const isGuarded = !facts.savepoint && (how === 'send-plain' ? isAffordable : wait?.stepsOut);
    if (!isGuarded) return this.transmit(query, before, after);
    this.subtransactions += Number(canWrite(facts));
    // In the file's own transaction, only a wait that we have cut short is taken back.
    const isOurs = (error: unknown): boolean =>
      (this.connection.isCancelling && codeOf(error) === CANCELLED) || this.outcomeOf(query, how, error) === 'busy';
    return this.guarded(query, before, after, (error) => how === 'send-plain' || isOurs(error));
  }

  private async guarded(
    query: Query,
    before = '',
    after = '',
    takesBack = (_error: unknown) => true,
  ): Promise<unknown> {
    try {
      return await this.transmit(query, `SAVEPOINT lockstep; ${before}`, `${after}; RELEASE lockstep`);
    } catch (error) {
      if (this.status === 'failed' && takesBack(error)) {
        await this.connection.query('ROLLBACK TO lockstep; RELEASE lockstep');
      }
      throw error;
    }
  }

  private async sendAsWritten(query: Query): Promise<unknown> {
    if (this.status !== 'none') return this.transmit(query);
    const send = (): Promise<unknown> => this.transmit(query, ...this.limitSql(query, 'SESSION'));
    try {
      return await (query.facts.concurrent?.builds ? this.builds.watch(query, send) : send());
    } catch (error) {
      if (!meetsJournal(error) || this.status !== 'none' || query.refusal === undefined) throw error;
    }
    await this.open('BEGIN');
    const result = await this.orRollBack(() => this.context.tables.withEmptyJournal(this.connection, send));
    await this.orRollBack(() => this.close([FIRE_DEFERRED, 'COMMIT']));
    return result;
  }

  /** The limit is set for the one statement, so that a file never sees it. */
  private limitSql({ wait }: Query, scope: string): [string, string] | [] {
    const set = (ms: number): string => `SET ${scope} lock_timeout = ${ms}`;
    return wait?.enforcedBy === 'server' ? [set(wait.limitMs), set(this.context.server.lock_timeout_ms)] : [];
  }

  /** Lets a misspelt name fail while all can still be rolled back. It waits for no lock, and runs nothing. */
  private async check(query: Query): Promise<never> {
    const refusal = new Refusal(query.refusal ?? `${query.facts.unlisted} beside other work`);
    if (query.parts ?? query.copyData ?? query.facts.kind === 'schema') throw refusal;
    await this.connection.query('SAVEPOINT lockstep; SET LOCAL lock_timeout = 1');
    const error = await this.connection.parseAndBind(query).then(ignore, (thrown: Error) => thrown);
    const [now] = await this.connection.query(`ROLLBACK TO lockstep; RELEASE lockstep; SELECT ${NAMESPACE}`);
    // A query that had a transaction to itself may have changed, for just that long, what the names mean.
    const meansTheSame = this.shared !== undefined || now!.namespace === this.namespace;
    throw isOwnError(error) && meansTheSame ? error! : refusal;
  }

  /** Checks the deferred constraints, after which only a serializable transaction can fail to commit. */
  private async checkCommit(result: unknown): Promise<Sent> {
    const [row] = await this.connection.query<{ commit: Sent['commit'] | null }>(
      `${FIRE_DEFERRED}; SELECT CASE
         WHEN pg_catalog.current_setting('transaction_read_only')::boolean AND pg_catalog.txid_current_if_assigned() IS NULL THEN 'read-only'
         WHEN pg_catalog.current_setting('transaction_isolation') = 'serializable' THEN 'serializable' END AS commit`,
    );
    return { result, commit: row?.commit ?? undefined };
  }

  outcomeOf(query: Query, how: Sending, error: unknown): SendOutcome {
    return outcomeOf(query, how, error, this.status);
  }

  async join(statements: string[]): Promise<void> {
    await this.orRollBack(() =>
      this.connection.query([FIRE_DEFERRED, asOurselves(this.context.server), WAIT_BRIEFLY, ...statements].join(';')),
    );
  }

  // Deferred triggers belong to the file, so they fire before its settings are taken away.
  commit(statements: string[]): Promise<void> {
    return this.close([FIRE_DEFERRED, WAIT_BRIEFLY, ...this.asOurs(statements), 'COMMIT']);
  }

  writeMetadata(statements: string[]): Promise<void> {
    const begin = 'BEGIN ISOLATION LEVEL READ COMMITTED, READ WRITE';
    const limit = `SET LOCAL lock_timeout = ${this.context.settings.ddlLockTimeout}`;
    return this.orRollBack(() => this.close([begin, limit, ...this.asOurs(statements), 'COMMIT']));
  }

  async finish(statements: string[], mayDecline: boolean): Promise<boolean> {
    // The server reads a whole message in the encoding that was in force when it arrived.
    if (this.file.setEncoding) await this.connection.query("SET client_encoding = 'UTF8'");
    const ours = mayDecline ? ['SAVEPOINT lockstep_record', this.resetSql(), WAIT_BRIEFLY] : [this.resetSql()];
    try {
      await this.close([FIRE_DEFERRED, ...ours, ...this.asOurs(statements), 'COMMIT'], 'file');
    } catch (error) {
      if (!mayDecline || !isLockTimeout(error)) throw error;
      await this.connection.query('ROLLBACK TO lockstep_record');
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
    const sql = this.resetSql();
    if (sql) await this.close([sql], 'file');
    await this.forgetFile();
  }

  /** A concurrent drop blocks nobody, but waits for every older transaction on its table. */
  async cleanUp(): Promise<boolean> {
    const timer = setInterval(() => void this.connection.cancel(this.context.onMonitorConnection), CLEAN_UP_MS);
    return this.builds.removeLeftovers().finally(() => clearInterval(timer));
  }

  private asOurs(statements: string[]): string[] {
    return [asOurselves(this.context.server), this.fence, 'SET LOCAL statement_timeout = 0', ...statements];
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
    return this.context.isMain ? this.context.lock.fence : '';
  }

  /** With a filter, the session has had the rest, and the config's hooks, already. */
  protected async applySettings(only?: RegExp): Promise<void> {
    await this.connection.query(this.settingsSql(only));
    if (only) return;
    await this.connection.runHooks(this.context.settings);
    await this.identify();
  }

  protected async identify(before = ''): Promise<void> {
    const [row] = await this.connection.query(`${before}; SELECT pg_catalog.pg_backend_pid() AS pid, ${NAMESPACE}`);
    [this.connection.sessionId, this.namespace] = [String(row!.pid), String(row!.namespace)];
  }

  protected async forgetFile(): Promise<void> {
    const wasReset = this.file.changedSession;
    this.file = {};
    if (wasReset) await this.connection.runHooks(this.context.settings);
  }

  private settingsSql(only = /^/): string {
    const settings = sessionSettings(this.context.settings, this.context.server, this.silenceMs ?? 0, true);
    return [...settings.values()].filter((sql) => only.test(sql)).join(';');
  }

  /** Undoes what a file did to the session. */
  protected resetSql(): string {
    return this.file.changedSession ? `${RESET}; ${this.settingsSql()}` : '';
  }

  /** Begins a transaction, and gives the rows of the last of these statements. */
  protected open(begin: string): Promise<unknown[]> {
    return this.connection.query(begin);
  }

  /** Our statements, after which no transaction is open. */
  protected async close(statements: string[], _ends?: 'file'): Promise<void> {
    await this.connection.query(statements.join(';'));
  }

  protected transmit(statement: Statement, before?: string, after?: string): Promise<unknown> {
    return this.connection.send(statement, before, after);
  }
}

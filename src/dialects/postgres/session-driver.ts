import { ignore } from '../../base/errors';
import type { Settings } from '../../config/settings';
import type { MonitorConnection, TransactionStatus } from '../../database/connection';
import type { Examination, Query, Sending, SendOutcome, Sent, SessionDriver } from '../../database/session-driver';
import { canWrite, runsCode, type TableLock, type TableName } from '../../sql/facts';
import type { Statement } from '../../sql/statement';
import { lookUp } from './catalog';
import type { PostgresConnection } from './connection';
import { outcomeOf } from './errors';
import { IndexBuilds } from './index-builds';
import type { PostgresLock } from './lock';
import { type Channel, Sender } from './sender';
import type { Server } from './server';
import { asOurselves, FIRE_DEFERRED, NAMESPACE, RESET, sessionSettings } from './session-settings';
import { isLockTimeout } from './sql';
import type { PostgresTables } from './tables';

const CLEAN_UP_MS = 5000;
// How far a wait outlasts deadlock_timeout, at which the server cancels autovacuum or breaks a deadlock.
const PATIENCE_MS = 200;
// The limit for writing our own rows while the file's locks are held. Together with a shared transaction's half second,
// the application waits for less than a second.
const WAIT_BRIEFLY = 'SET LOCAL lock_timeout = 300';
const LONG_LOOP = 60;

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
  /** How many plain INSERTs in a row it has sent outside a transaction. */
  inserts: number;
  /**
   * "certain" if the file has set a lock timeout for its whole session. "maybe" if it has touched the setting in
   * another way, as with SET LOCAL, so that the server has to be asked.
   */
  lockTimeout?: 'certain' | 'maybe';
}

/** The session driver for a direct connection, whose server session no pooler shares with other clients. */
export class PostgresSessionDriver implements SessionDriver, Channel {
  protected file: FileState = { inserts: 0 };
  protected silenceMs?: number;
  namespace?: string;
  private readonly builds = new IndexBuilds(this);
  private readonly sender: Sender;

  constructor(
    readonly connection: PostgresConnection,
    protected readonly context: DriverContext,
  ) {
    this.sender = new Sender(this, this.builds, context);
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

  async examine({ facts }: Statement): Promise<Examination> {
    const { file, status } = this;
    const setting = facts.settings.findLast(({ name }) => name === 'lock_timeout' || name === '*');
    const isCertain = setting?.name === 'lock_timeout' && setting.scope === 'session' && !facts.isBlock;
    if (setting ?? (file.lockTimeout && facts.kind === 'rollback')) file.lockTimeout = isCertain ? 'certain' : 'maybe';

    // A function that the file has called may have set a lock timeout too. The server is asked about that only for a
    // statement that takes locks, where Lockstep's limit would replace the file's.
    const locks = facts.kind === 'schema' || facts.locks.length > 0;
    const mayHaveOwn = (file.lockTimeout && (locks || canWrite(facts))) ?? (file.changedSession && locks);
    let hasOwnLimit = Boolean(setting) || file.lockTimeout === 'certain';
    if (!hasOwnLimit && mayHaveOwn && status !== 'failed') {
      const [row] = await this.connection.query('SHOW lock_timeout');
      hasOwnLimit = row?.lock_timeout !== this.context.server.lock_timeout;
    }
    const cannotStepOut = !this.sender.hasSavepointsLeft || Boolean(facts.savepoint);
    return { facts, hasOwnLimit, cannotStepOut };
  }

  async leadElsewhere(reads: readonly TableName[], writes: readonly TableName[]): Promise<boolean> {
    return (await lookUp(this.connection, [...reads, ...writes])).some(
      (found, at) => found && !found.is_system && (!found.is_table || (at >= reads.length && found.has_triggers)),
    );
  }

  async tablesBehind(locks: readonly TableLock[]): Promise<string[]> {
    const relations = await lookUp(
      this.connection,
      locks.map(({ table }) => table),
    );
    return relations.flatMap((found, at) => {
      if (!found) return [];
      const neighbours = locks[at]!.reachesKeys ? (found.neighbours ?? []) : [];
      return found.table && found.is_ordinary ? [found.table, ...neighbours].map(({ path }) => path.at(-1)!) : '*';
    });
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

  begin(how: Sending, endsAt: number): Promise<void> {
    return this.sender.begin(how, endsAt);
  }

  async send(query: Query, how: Sending): Promise<Sent> {
    const { facts } = query;
    await this.hurryThroughInserts(query);
    this.file.changedSession ||= facts.changesSession || facts.settings.length > 0 || runsCode(facts);
    this.file.setEncoding ||= facts.settings.some(({ name }) => name === 'client_encoding' || name === '*');
    const sent = await this.sender.send(query, how);

    const isDiscard = facts.outside && facts.settings.some(({ name }) => name === '*');
    if (isDiscard) await this.applySettings();
    if (this.context.isMain && (isDiscard || facts.calls.includes('pg_advisory_unlock_all'))) {
      await this.connection.query(this.context.lock.fence);
    }
    return sent;
  }

  /**
   * Turns synchronous_commit off during a long loop of INSERTs, so that each row need not wait for the disk. The first
   * commit after the loop waits for all of them.
   */
  private async hurryThroughInserts({ facts }: Query): Promise<void> {
    const { file } = this;
    const wasHurrying = file.inserts > LONG_LOOP;
    const isInLoop = facts.onlyAddsRows && this.status === 'none' && (wasHurrying || !file.changedSession);
    file.inserts = isInLoop ? file.inserts + 1 : 0;
    if (wasHurrying === file.inserts > LONG_LOOP) return;
    file.changedSession = true;
    await this.close([wasHurrying ? 'RESET synchronous_commit' : 'SET synchronous_commit = off']);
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
    // The encoding is restored in a message of its own, since the server reads a whole message in the encoding that was
    // in force when it arrived.
    if (this.file.setEncoding) await this.connection.query("SET client_encoding = 'UTF8'");
    const ours = mayDecline ? ['SAVEPOINT lockstep_record', this.resetSql(), WAIT_BRIEFLY] : [this.resetSql()];
    try {
      await this.close([FIRE_DEFERRED, ...ours, ...this.asOurs(statements), 'COMMIT'], 'file');
    } catch (error) {
      if (!mayDecline || !isLockTimeout(error)) throw error;
      await this.connection.query('ROLLBACK TO lockstep_record');
      return false;
    }
    // The file is recorded already, so an error here must not fail it. Dropping the connection fails what comes next.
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

  /**
   * Drops the invalid indexes of failed builds. A concurrent drop blocks nobody, but waits for every older transaction
   * on its table, so it is cancelled after a while.
   */
  async cleanUp(): Promise<boolean> {
    const timer = setInterval(() => void this.connection.cancel(this.context.onMonitorConnection), CLEAN_UP_MS);
    return this.builds.removeLeftovers().finally(() => clearInterval(timer));
  }

  private asOurs(statements: string[]): string[] {
    return [asOurselves(this.context.server), this.fence, 'SET LOCAL statement_timeout = 0', ...statements];
  }

  async orRollBack<T>(work: () => Promise<T>): Promise<T> {
    try {
      return await work();
    } catch (error) {
      await this.close(['ROLLBACK']).catch(ignore);
      throw error;
    }
  }

  // The rest of the class is what PooledSessionDriver overrides or builds on.

  protected get fence(): string {
    return this.context.isMain ? this.context.lock.fence : '';
  }

  /** With `only`, just the matching settings are sent: the session has had the others, and the config's hooks. */
  protected async applySettings(only?: RegExp): Promise<void> {
    await this.connection.query(this.settingsSql(only));
    if (only) return;
    await this.connection.runHooks(this.context.settings);
    await this.identify();
  }

  protected async identify(): Promise<void> {
    const [row] = await this.connection.query(`SELECT pg_catalog.pg_backend_pid() AS pid, ${NAMESPACE}`);
    [this.connection.sessionId, this.namespace] = [String(row!.pid), String(row!.namespace)];
  }

  protected async forgetFile(): Promise<void> {
    const wasReset = this.file.changedSession;
    this.file = { inserts: 0 };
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

  async open(begin: string): Promise<void> {
    await this.connection.query(begin);
  }

  async close(statements: string[], _ends?: 'file'): Promise<void> {
    await this.connection.query(statements.join(';'));
  }

  transmit(statement: Statement, before?: string, after?: string): Promise<unknown> {
    return this.connection.send(statement, before, after);
  }
}

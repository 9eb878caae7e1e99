import { errnoOf, ignore } from '../../base/errors';
import type { Settings } from '../../config/settings';
import type { MonitorConnection, TransactionStatus } from '../../database/connection';
import type { Examination, Query, Sending, SendOutcome, Sent, SessionDriver } from '../../database/session-driver';
import { canWrite, type TableName } from '../../sql/facts';
import type { Statement } from '../../sql/statement';
import { analyze, type MysqlFacts } from './analysis';
import { leadElsewhere, namesBeyondRollback } from './catalog';
import { mayLeavePart, refuseTooLarge } from './errors';
import type { MysqlConnection } from './connection';
import type { MysqlLock } from './lock';
import { identifier, literal } from './tables';
import { isMariadb, isMysql8OrLater } from './version';

const LOCK_WAIT_TIMEOUT = 1205;
const DEADLOCK = 1213;
// The most that lock_wait_timeout and wait_timeout take.
const ONE_YEAR = 31_536_000;
const COMMIT = 'COMMIT AND NO CHAIN NO RELEASE';

const seconds = (ms: number): number => Math.min(Math.ceil(ms / 1000) || ONE_YEAR, ONE_YEAR);

export function isBusy(error: unknown): boolean {
  return errnoOf(error) === LOCK_WAIT_TIMEOUT || errnoOf(error) === DEADLOCK;
}

/** The session's settings right after the login. They are kept because a reset does not go back to them. */
export interface Login {
  version: string;
  charset: string;
  collation_name: string;
  sql_mode: string;
  lock_wait: number;
  init_connect: string;
  max_packet: number;
}

interface DriverContext {
  settings: Settings;
  login: Login;
  onMonitorConnection: MonitorConnection;
  /** The run lock, given only for the connection that holds it. */
  lock?: MysqlLock;
}

/** What one file has done to the session. */
class FileState {
  changedSession = false;
  hasOwnLockTimeout = false;
  holdsTables = false;
  readonly prepared = new Map<string, MysqlFacts>();
}

export class MysqlSessionDriver implements SessionDriver {
  private file = new FileState();
  private silenceMs?: number;
  /** The value to which Lockstep has last set the session's lock_wait_timeout. */
  private lockWait?: number;
  private roleToRestore?: string;
  private loginVariables?: Map<string, string>;
  /** In lower case: the tables, views and functions through which the file may have changed rows. */
  private readonly touched = new Set<string>();
  /** The databases, besides the current one, in which it may have done so. */
  private readonly databases = new Set<string>();
  /** Caches `namesBeyondRollback` for the length of our transaction, during which no table can be altered. */
  private beyondRollback?: Set<string>;

  constructor(
    readonly connection: MysqlConnection,
    private readonly context: DriverContext,
  ) {}

  get status(): TransactionStatus {
    return this.connection.transaction;
  }

  get holdsLocks(): boolean {
    return this.status !== 'none' || this.file.holdsTables;
  }

  get isDisturbed(): boolean {
    return this.status !== 'none' || this.file.changedSession;
  }

  async configure(allowsSilence = false): Promise<void> {
    const { silenceTimeout, sequelizeOptions } = this.context.settings;
    const silenceMs = allowsSilence ? 0 : silenceTimeout;
    if (silenceMs === this.silenceMs) return;
    const isNew = this.silenceMs === undefined;
    this.silenceMs = silenceMs;
    if (isNew) this.lockWait = this.stepOutAfterMs() / 1000;
    const zone = offsetOf(sequelizeOptions.timezone as string | undefined);
    const settings = [
      `wait_timeout = ${seconds(silenceMs)}`,
      isNew && `autocommit = 1, completion_type = 0, lock_wait_timeout = ${this.lockWait}`,
      isNew && !sequelizeOptions.keepDefaultTimezone && `time_zone = ${literal(zone)}`,
    ];
    await this.connection.query(`SET ${settings.filter(Boolean).join(', ')}`);
    if (isNew) await this.connection.runHooks(this.context.settings);
  }

  async examine(statement: Statement, mustRollBack: boolean): Promise<Examination> {
    const { file } = this;
    refuseTooLarge(statement, this.context.login.max_packet);
    const own: MysqlFacts = statement.facts;
    const prepared = !statement.parts && own.executes ? file.prepared.get(own.executes) : undefined;
    if (own.prepares && !statement.parts) await this.notePrepared(own.prepares);
    else if (!prepared && (own.prepares ?? own.isOpaque)) file.prepared.clear();
    let facts = prepared ?? own;

    const names = canWrite(facts) ? [...facts.writes.map(({ name }) => name.toLowerCase()), ...facts.calls] : [];
    for (const name of names) this.touched.add(name);
    for (const database of [facts.usesDatabase, ...facts.writes.map(({ schema }) => schema)]) {
      if (database && !this.databases.has(database)) this.beyondRollback = undefined;
      if (database) this.databases.add(database);
    }
    if (mustRollBack && names.length && !facts.outside && (await this.mayEscapeRollback(names))) {
      facts = { ...facts, outside: 'it changes a table that cannot roll back' };
    }
    const hasOwnLimit = file.hasOwnLockTimeout || facts.limitsItsWait || setsLockTimeout(facts);
    // Under LOCK TABLES, stepping out would free nothing. And a query of several statements cannot be sent again, since
    // some of them may have committed.
    return { facts, hasOwnLimit, cannotStepOut: file.holdsTables || Boolean(statement.parts) };
  }

  /**
   * Analyses the text of a prepared statement, for its later EXECUTE. A conditional ALTER is often written with
   * PREPARE, and should get the same limit on its wait as a plain one.
   */
  private async notePrepared({ name, source }: NonNullable<MysqlFacts['prepares']>): Promise<void> {
    const [row] = (await this.connection.query(`SELECT ${source}\n AS text`).catch(ignore)) ?? [];
    if (typeof row?.text === 'string') this.file.prepared.set(name, analyze(row.text));
    else this.file.prepared.delete(name);
  }

  leadElsewhere(reads: readonly TableName[], writes: readonly TableName[]): Promise<boolean> {
    return leadElsewhere(this.connection, reads, writes);
  }

  /** There are none on MySQL: a statement about an index names its table, and the analysis reports any other locks. */
  tablesBehind(): Promise<string[]> {
    return Promise.resolve([]);
  }

  stepOutAfterMs(): number {
    return Math.min(seconds(this.context.settings.ddlLockTimeout), this.context.login.lock_wait) * 1000;
  }

  async begin(): Promise<void> {
    await this.connection.query('START TRANSACTION');
  }

  async send(query: Query): Promise<Sent> {
    const { connection, file } = this;
    const { lock, login, onMonitorConnection } = this.context;
    const { wait, parts = [query] } = query;
    const facts: MysqlFacts = query.facts;
    const lockWait = wait?.enforcedBy === 'server' ? Math.min(seconds(wait.limitMs), login.lock_wait) : login.lock_wait;
    if (lockWait !== this.lockWait && !file.hasOwnLockTimeout && !facts.looksBack) {
      await connection.query(`SET lock_wait_timeout = ${(this.lockWait = lockWait)}`);
    }
    if (!facts.looksBack) this.loginVariables ??= await this.variables();
    file.changedSession ||= Boolean(facts.changesSession || facts.isOpaque);
    file.hasOwnLockTimeout ||= setsLockTimeout(facts);
    if (facts.settings.some(({ name }) => name === 'role')) this.roleToRestore ??= await this.currentRole();

    const send = (): Promise<unknown> => connection.send(query);
    const freesLock = lock && facts.calls.includes('release_all_locks');
    const result = await (freesLock ? lock.keepAcross(onMonitorConnection, send) : send());
    for (const { tableLocks, kind } of parts.map((part): MysqlFacts => part.facts)) {
      if (tableLocks ?? kind === 'begin') file.holdsTables = tableLocks === 'taken';
    }
    return { result };
  }

  private async currentRole(): Promise<string> {
    const [row] = await this.connection.query<{ name: string | null }>('SELECT CURRENT_ROLE() AS name');
    // MariaDB gives one bare name, and MySQL a list that is quoted already.
    return !row?.name ? 'NONE' : isMariadb(this.context.login.version) ? identifier(row.name) : row.name;
  }

  outcomeOf(query: Query, _how: Sending, error: unknown): SendOutcome {
    // DDL that gives up on a lock has changed nothing, though an online build may have been thrown away.
    if (query.wait?.enforcedBy === 'server' && isBusy(error)) return 'busy';
    const failure = {
      error,
      finished: this.connection.finishedStatements,
      isInTransaction: this.status !== 'none',
      hasAtomicDdl: isMysql8OrLater(this.context.login.version),
    };
    return mayLeavePart(query, failure) ? 'partial' : 'failed';
  }

  join(statements: string[]): Promise<void> {
    return this.connection.queryOrRollBack(statements);
  }

  commit(statements: string[]): Promise<void> {
    return this.join([...statements, COMMIT]);
  }

  writeMetadata(statements: string[]): Promise<void> {
    if (statements.length <= 1) return this.join(statements);
    const all = ['START TRANSACTION', ...statements, COMMIT];
    // MariaDB accepts a block outside a routine, so the whole transaction takes one round trip.
    const isBlock = isMariadb(this.context.login.version) && statements.length <= 4;
    return this.join(isBlock ? [`BEGIN NOT ATOMIC ${all.join('; ')}; END`] : all);
  }

  async finish(statements: string[]): Promise<boolean> {
    await this.commit(statements);
    // The file is recorded already, so an error here must not fail it. Dropping the connection fails what comes next.
    await this.reset('commit').catch((error) => this.connection.lose(error));
    return true;
  }

  async reset(open: 'commit' | 'rollback'): Promise<void> {
    const { connection, file } = this;
    const { settings, login, lock, onMonitorConnection } = this.context;
    this.file = new FileState();
    this.beyondRollback = undefined;
    if (open === 'commit') this.touched.clear();
    if (this.status !== 'none') await connection.query(open);
    if (!file.changedSession || !lock) return;
    await lock.keepAcross(onMonitorConnection, () => connection.resetSession());
    // The reset keeps the file's role and database, and forgets what the handshake set, so all of those are put back.
    if (this.roleToRestore) await connection.query(`SET ROLE ${this.roleToRestore}`);
    await connection.query(
      `SET NAMES ${login.charset} COLLATE ${login.collation_name}, sql_mode = '${login.sql_mode}'`,
    );
    await connection.query(`USE ${identifier(settings.target.database)}`);
    for (const [name, value] of await this.variables()) {
      const before = this.loginVariables?.get(name) ?? value;
      if (before !== value) {
        await connection.query(`SET ${name} = ${/^[\d.]+$/.test(before) ? before : literal(before)}`).catch(ignore);
      }
    }
    const allowsSilence = this.silenceMs === 0;
    this.silenceMs = undefined;
    await this.configure(allowsSilence);
  }

  async cleanUp(): Promise<boolean> {
    const isClean = this.touched.size === 0 || !(await this.mayEscapeRollback([...this.touched]));
    this.touched.clear();
    return isClean;
  }

  private async mayEscapeRollback(names: string[]): Promise<boolean> {
    const beyond = (this.beyondRollback ??= await namesBeyondRollback(this.connection, [...this.databases]));
    return names.some((name) => beyond.has(name));
  }

  /** Reads the session's variables if the server has an init_connect, since a reset drops whatever that has set. */
  private async variables(): Promise<Map<string, string>> {
    const rows = this.context.login.init_connect ? await this.connection.query('SHOW SESSION VARIABLES') : [];
    const named = rows.filter(
      ({ Variable_name: name }) => !/timestamp|seed|insert_id|identity|_count|gtid|wait_timeout/.test(String(name)),
    );
    return new Map(named.map(({ Variable_name, Value }) => [String(Variable_name), String(Value)]));
  }
}

function setsLockTimeout({ settings }: MysqlFacts): boolean {
  return settings.some(({ name }) => name.endsWith('lock_wait_timeout'));
}

/** Like Sequelize, turns a named zone into its offset: a server often has no zone tables. */
function offsetOf(zone = '+00:00'): string {
  if (!zone.includes('/')) return zone;
  const name = new Intl.DateTimeFormat('en', { timeZone: zone, timeZoneName: 'longOffset' }).format();
  return /GMT([+-]\d\d:\d\d)/.exec(name)?.[1] ?? '+00:00';
}

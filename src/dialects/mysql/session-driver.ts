import { errnoOf, ignore } from '../../base/errors';
import type { MonitorConnection } from '../../database/connection';
import type { Query, Sent, SessionDriver } from '../../database/session-driver';
import type { Outcome, TransactionStatus, Wish } from '../../policy/states';
import type { Settings } from '../../config/settings';
import { isPlainInsert, parseQuery, type Statement } from '../../sql/statement';
import { gistOf } from '../../sql/gist';
import { classify, mayLeavePart } from './classify';
import type { MysqlConnection } from './connection';
import type { MysqlLock } from './lock';
import { namesBeyondRollback, namesIn } from './rollback-reach';
import { identifier, literal } from './tables';
import { isMariadb, isMysql8OrLater } from './version';

const LOCK_WAIT_TIMEOUT = 1205;
const DEADLOCK = 1213;
// The most that lock_wait_timeout and wait_timeout take.
const ONE_YEAR = 31_536_000;
const COMMIT = 'COMMIT AND NO CHAIN NO RELEASE';
const CHANGES_SESSION = /^(?:set|call|execute|do|handler|flush|xa|begin not atomic)\b|\btemporary\b|@/;

const seconds = (ms: number): number => Math.min(Math.ceil(ms / 1000) || ONE_YEAR, ONE_YEAR);

export function isBusy(error: unknown): boolean {
  return errnoOf(error) === LOCK_WAIT_TIMEOUT || errnoOf(error) === DEADLOCK;
}

/** The session as the login left it, which is not what a reset goes back to. */
export interface Login {
  version: string;
  charset: string;
  collation_name: string;
  sql_mode: string;
  lock_wait: number;
  init_connect: string;
}

interface DriverContext {
  settings: Settings;
  login: Login;
  onMonitorConnection: MonitorConnection;
  /** Only for the connection that holds it. */
  lock?: MysqlLock;
}

/** What one file has done to the session. */
class FileState {
  changedSession = false;
  hasOwnLockTimeout = false;
  holdsTables = false;
  lastInsert?: { head?: string; names: string[] };
  readonly prepared = new Map<string, Query>();
}

export class MysqlSessionDriver implements SessionDriver {
  private file = new FileState();
  private silenceMs?: number;
  /** The session's lock_wait_timeout, as far as it is ours. */
  private lockWait?: number;
  private roleToRestore?: string;
  private loginVariables?: Map<string, string>;
  /** The names in the file's statements that may have changed rows. */
  private readonly touched = new Set<string>();
  /** For the length of our transaction, in which no table can be altered. */
  private beyondRollback?: Set<string>;

  constructor(
    readonly connection: MysqlConnection,
    private readonly around: DriverContext,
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
    const { silenceTimeout, sequelizeOptions } = this.around.settings;
    const silenceMs = allowsSilence ? 0 : silenceTimeout;
    if (silenceMs === this.silenceMs) return;
    const isNew = this.silenceMs === undefined;
    this.silenceMs = silenceMs;
    if (isNew) this.lockWait = this.limitMs() / 1000;
    const zone = offsetOf(sequelizeOptions.timezone as string | undefined);
    const settings = [
      `wait_timeout = ${seconds(silenceMs)}`,
      isNew && `autocommit = 1, completion_type = 0, lock_wait_timeout = ${this.lockWait}`,
      isNew && !sequelizeOptions.keepDefaultTimezone && `time_zone = ${literal(zone)}`,
    ];
    await this.connection.query(`SET ${settings.filter(Boolean).join(', ')}`);
    if (isNew) await this.connection.runHooks(this.around.settings);
  }

  async classify(statement: Statement, wish: Wish): Promise<Query> {
    const { file } = this;
    const [, verb, name = ''] =
      (!statement.multiple && /^(prepare|execute) (\w+)(?: from | using |$)/.exec(statement.code)) || [];
    if (verb === 'prepare') await this.notePrepared(name, statement);
    else if (/\b(?:prepare|call)\b/.test(statement.code)) file.prepared.clear();
    const prepared = verb === 'execute' ? file.prepared.get(name) : undefined;
    const query = prepared ? { ...prepared, text: statement.text } : classify(statement);

    query.hasOwnLimit = file.hasOwnLockTimeout || /\b(?:nowait|wait \d)|lock_wait_timeout ?:?=/.test(query.code);
    // Under LOCK TABLES a pause would free nothing.
    if (query.hasOwnLimit || file.holdsTables || !this.around.settings.ddlLockTimeout) query.limit = undefined;
    if (query.code.startsWith('use ')) this.touched.add(`${namesIn(query.text).at(-1)}.`);
    if (query.kind !== 'rows' && !query.multiple) return query;
    const gist = await gistOf(prepared ?? query);
    // In a loop, only the values differ.
    const head = isPlainInsert(query.code) ? /^[^']*?\)\s*values\b/i.exec(gist)?.[0] : undefined;
    if (head === undefined || head !== file.lastInsert?.head) file.lastInsert = { head, names: namesIn(gist) };
    const { names } = file.lastInsert;
    if (names.some((name) => name.endsWith('.') && !this.touched.has(name))) this.beyondRollback = undefined;
    for (const name of names) this.touched.add(name);
    if (wish === 'always' && (await this.mayEscapeRollback(names))) {
      query.outside ??= 'it changes a table that cannot roll back';
    }
    return query;
  }

  /** A conditional ALTER is often written so, and deserves the same limit as a plain one. */
  private async notePrepared(name: string, { text }: Statement): Promise<void> {
    const source = /\bfrom\s*(@\S+?|'[^]*'|"[^]*")[\s;]*$/i.exec(text)?.[1];
    const [row] = (source && (await this.connection.query(`SELECT ${source} AS text`).catch(ignore))) || [];
    if (typeof row?.text !== 'string') this.file.prepared.delete(name);
    else this.file.prepared.set(name, classify(parseQuery(row.text, 'mysql')[0]!));
  }

  takesBatch(): Promise<boolean> {
    return Promise.resolve(false);
  }

  limitMs(): number {
    return Math.min(seconds(this.around.settings.ddlLockTimeout), this.around.login.lock_wait) * 1000;
  }

  async begin(): Promise<void> {
    await this.connection.query('START TRANSACTION');
  }

  async send(query: Query): Promise<Sent> {
    const { connection, file } = this;
    const { lock, login, onMonitorConnection } = this.around;
    const { kind, code, multiple } = query;
    const lockWait = query.limit ? this.limitMs() / 1000 : login.lock_wait;
    if (lockWait !== this.lockWait && !file.hasOwnLockTimeout && !query.looksBack) {
      await connection.query(`SET lock_wait_timeout = ${(this.lockWait = lockWait)}`);
    }
    if (!query.looksBack) this.loginVariables ??= await this.variables();
    file.changedSession ||= kind === 'setting' || multiple || CHANGES_SESSION.test(code);
    file.hasOwnLockTimeout ||= /\block_wait_timeout ?:?=/.test(code) && !code.startsWith('set statement');
    if (/^set role\b/.test(code)) this.roleToRestore ??= await this.currentRole();

    const send = (): Promise<unknown> => connection.send(query);
    const result = await (lock && code.includes('release_all_locks')
      ? lock.keepAcross(onMonitorConnection, send)
      : send());
    if (/^lock tables?\b/.test(code)) file.holdsTables = true;
    if (/^unlock tables?\b/.test(code) || kind === 'begin') file.holdsTables = false;
    return { result };
  }

  private async currentRole(): Promise<string> {
    const [row] = await this.connection.query<{ name: string | null }>('SELECT CURRENT_ROLE() AS name');
    // MySQL gives a list that is quoted already.
    return !row?.name ? 'NONE' : isMariadb(this.around.login.version) ? identifier(row.name) : row.name;
  }

  outcomeOf(query: Query, error: unknown): Outcome {
    // DDL that gives up on a lock has changed nothing, though an online build may have been thrown away.
    if (query.limit && isBusy(error)) return 'busy';
    const failure = {
      error,
      finished: this.connection.finishedStatements,
      isInTransaction: this.status !== 'none',
      hasAtomicDdl: isMysql8OrLater(this.around.login.version),
    };
    return mayLeavePart(query, failure) ? 'partial' : 'failed';
  }

  join(statements: string[]): Promise<void> {
    return this.connection.queryOrRollBack(statements);
  }

  commit(statements: string[]): Promise<void> {
    return this.join([...statements, COMMIT]);
  }

  keepBooks(statements: string[]): Promise<void> {
    if (statements.length <= 1) return this.join(statements);
    const all = ['START TRANSACTION', ...statements, COMMIT];
    // MariaDB takes a block, which is one round trip.
    const isBlock = isMariadb(this.around.login.version) && statements.length <= 4;
    return this.join(isBlock ? [`BEGIN NOT ATOMIC ${all.join('; ')}; END`] : all);
  }

  async finish(statements: string[]): Promise<boolean> {
    await this.commit(statements);
    // The file is recorded, so a failure here belongs to the next.
    await this.reset('commit').catch((error) => this.connection.lose(error));
    return true;
  }

  async reset(open: 'commit' | 'rollback'): Promise<void> {
    const { connection, file } = this;
    const { settings, login, lock, onMonitorConnection } = this.around;
    this.file = new FileState();
    this.beyondRollback = undefined;
    if (open === 'commit') this.touched.clear();
    if (this.status !== 'none') await connection.query(open);
    if (!file.changedSession || !lock) return;
    await lock.keepAcross(onMonitorConnection, () => connection.resetSession());
    // The reset keeps the role and the database, and forgets what the handshake set.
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
    const databases = [...this.touched].filter((name) => name.endsWith('.')).map((name) => name.slice(0, -1));
    const beyond = (this.beyondRollback ??= await namesBeyondRollback(this.connection, databases));
    return names.some((name) => beyond.has(name));
  }

  /** The session's variables, where the server's init_connect may have set some, which a reset would drop. */
  private async variables(): Promise<Map<string, string>> {
    const rows = this.around.login.init_connect ? await this.connection.query('SHOW SESSION VARIABLES') : [];
    const named = rows.filter(
      ({ Variable_name: name }) => !/timestamp|seed|insert_id|identity|_count|gtid|wait_timeout/.test(String(name)),
    );
    return new Map(named.map(({ Variable_name, Value }) => [String(Variable_name), String(Value)]));
  }
}

/** Like Sequelize, turns a named zone into its offset: a server often has no zone tables. */
function offsetOf(zone = '+00:00'): string {
  if (!zone.includes('/')) return zone;
  const name = new Intl.DateTimeFormat('en', { timeZone: zone, timeZoneName: 'longOffset' }).format();
  return /GMT([+-]\d\d:\d\d)/.exec(name)?.[1] ?? '+00:00';
}

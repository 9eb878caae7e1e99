import { errnoOf } from '../base/errors';
import type { Settings } from '../settings/settings';
import type { Statement } from '../sql/statement';
import type { Connection } from '../database/connection';
import type { Connections } from '../database/connections';
import { OVERLAP_LOCK_TIMEOUT_MS, type Work } from '../database/engine';
import type { MysqlConnection } from './connection';
import type { MysqlLock } from './lock';
import { identifier, literal } from './tables';

const LOCK_WAIT_TIMEOUT = 1205;
const DEADLOCK = 1213;
const PARSE_ERROR = 1064;
// The most that lock_wait_timeout and wait_timeout take.
const ONE_YEAR = 31_536_000;
const CHANGES_SESSION = /^(?:set|call|prepare|execute|do|handler|flush|xa|begin not atomic)\b|\btemporary\b|@/;
const NOT_ATOMIC =
  /^(?:call|execute|begin not atomic|create or replace table|drop (?:database|schema)|drop (?:tables?|views?)\b.*,|(?:create|drop|alter|rename) (?:user|role)\b.*,|grant|revoke)/;

const seconds = (ms: number): number => Math.min(Math.ceil(ms / 1000) || ONE_YEAR, ONE_YEAR);

/** The session as the login left it, which is not what a reset goes back to. */
export interface Login {
  charset: string;
  collation_name: string;
  sql_mode: string;
  isMariadb: boolean;
}

/** MySQL commits every schema change at once, so nothing is wrapped: the mark is what protects a run. */
export class MysqlWork implements Work {
  private silenceAllowed = false;
  private fileSetsLockTimeout = false;
  private readonly disturbed = new WeakSet<Connection>();
  private readonly holdingTables = new WeakSet<Connection>();
  private roleToRestore?: string;

  constructor(
    private readonly main: MysqlConnection,
    private readonly settings: Settings,
    private readonly connections: Connections,
    private readonly lock: MysqlLock,
    private readonly login: Login,
  ) {}

  async configure(connection: Connection, overlapping = false): Promise<void> {
    const { ddlLockTimeout, silenceTimeout, sequelizeOptions } = this.settings;
    const lockWait = ddlLockTimeout || (overlapping ? OVERLAP_LOCK_TIMEOUT_MS : 0);
    const settings = [
      'autocommit = 1',
      `lock_wait_timeout = ${seconds(lockWait)}`,
      `wait_timeout = ${seconds(this.silenceAllowed || overlapping ? 0 : silenceTimeout)}`,
      lockWait && `innodb_lock_wait_timeout = ${seconds(lockWait)}`,
      !sequelizeOptions.keepDefaultTimezone &&
        `time_zone = ${literal(offsetOf(sequelizeOptions.timezone as string | undefined))}`,
    ];
    await connection.query(`SET ${settings.filter(Boolean).join(', ')}`);
  }

  async allowSilence(allowed: boolean): Promise<void> {
    if (this.silenceAllowed === allowed) return;
    this.silenceAllowed = allowed;
    await this.configure(this.main);
  }

  async send(connection: Connection, statement: Statement): Promise<unknown> {
    const { kind, code, multiple } = statement;
    if (kind === 'setting' || multiple || CHANGES_SESSION.test(code)) this.disturbed.add(connection);
    if (/^set\b.*lock_wait_timeout/.test(code)) this.fileSetsLockTimeout = true;
    if (/^set role\b/.test(code) && connection === this.main) this.roleToRestore ??= await this.currentRole();
    const send = (): Promise<unknown> => connection.send(statement);
    const dropsLock = connection === this.main && code.includes('release_all_locks');
    const result = await (dropsLock ? this.lock.keepAcross(this.connections.aside, send) : send());
    if (/^lock tables?\b/.test(code)) this.holdingTables.add(connection);
    if (/^unlock tables?\b/.test(code)) this.holdingTables.delete(connection);
    return result;
  }

  private async currentRole(): Promise<string> {
    const [row] = await this.main.query<{ name: string | null }>('SELECT CURRENT_ROLE() AS name');
    // MySQL gives a list that is quoted already.
    return !row?.name ? 'NONE' : this.login.isMariadb ? identifier(row.name) : row.name;
  }

  keepBooks(connection: Connection, statements: string[]): Promise<void> {
    const asOne =
      statements.length > 1 ? ['START TRANSACTION', ...statements, 'COMMIT AND NO CHAIN NO RELEASE'] : statements;
    return connection.queryOrRollBack(asOne);
  }

  isDisturbed(connection: Connection): boolean {
    return connection.transaction !== 'none' || this.disturbed.has(connection);
  }

  holdsLocks(connection: Connection): boolean {
    return connection.transaction !== 'none' || this.holdingTables.has(connection);
  }

  async reset(open: 'commit' | 'rollback'): Promise<void> {
    const { main } = this;
    this.fileSetsLockTimeout = false;
    if (main.transaction !== 'none') await main.query(open);
    if (!this.disturbed.delete(main)) return;
    this.holdingTables.delete(main);
    await this.lock.keepAcross(this.connections.aside, () => main.resetSession());
    // The reset keeps the role and the database, and forgets what the handshake set.
    const { charset, collation_name, sql_mode } = this.login;
    if (this.roleToRestore) await main.query(`SET ROLE ${this.roleToRestore}`);
    await main.query(`SET NAMES ${charset} COLLATE ${collation_name}, sql_mode = '${sql_mode}'`);
    await main.query(`USE ${identifier(this.settings.target.database)}`);
    await this.configure(main);
  }

  isBusy(error: unknown, statement?: Statement): boolean {
    const isFilesChoice = this.fileSetsLockTimeout || /\b(?:nowait|wait \d)/.test(statement?.code ?? '');
    return (errnoOf(error) === LOCK_WAIT_TIMEOUT && !isFilesChoice) || errnoOf(error) === DEADLOCK;
  }

  mayLeavePart({ code, multiple }: Statement, error: unknown): boolean {
    if (multiple || /^(?:call|execute|begin not atomic)/.test(code)) return true;
    // DDL that gives up on a lock has changed nothing, though an online build may have been thrown away.
    return NOT_ATOMIC.test(code) && ![PARSE_ERROR, LOCK_WAIT_TIMEOUT].includes(errnoOf(error));
  }

  async rollbackMayMiss(beginnings: string[]): Promise<boolean> {
    const tables = await this.main.query<{ name: string; indirect: number }>(
      `SELECT t.table_name AS name,
              EXISTS (SELECT 1 FROM information_schema.triggers WHERE trigger_schema = DATABASE())
              OR EXISTS (SELECT 1 FROM information_schema.views WHERE table_schema = DATABASE())
              OR EXISTS (SELECT 1 FROM information_schema.routines WHERE routine_schema = DATABASE()) AS indirect
         FROM information_schema.tables t JOIN information_schema.engines e ON e.engine = t.engine
        WHERE t.table_schema = DATABASE() AND e.transactions <> 'YES' LIMIT 4294967295`,
    );
    // A trigger, view or routine can reach such a table without the statement naming it.
    const named = beginnings.join(' ').toLowerCase();
    return tables.some(({ name, indirect }) => indirect || named.includes(name.toLowerCase()));
  }
}

/** Like Sequelize, turns a named zone into its offset: a server often has no zone tables. */
function offsetOf(zone = '+00:00'): string {
  if (!zone.includes('/')) return zone;
  const name = new Intl.DateTimeFormat('en', { timeZone: zone, timeZoneName: 'longOffset' }).format();
  return /GMT([+-]\d\d:\d\d)/.exec(name)?.[1] ?? '+00:00';
}

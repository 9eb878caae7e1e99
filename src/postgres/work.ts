import { codeOf, fieldOf } from '../base/errors';
import type { Settings } from '../settings/settings';
import { isConcurrentBuild, isDdl, type Statement } from '../sql/statement';
import type { Connection } from '../database/connection';
import { OVERLAP_LOCK_TIMEOUT_MS, type Work, type Wrapper } from '../database/engine';
import type { PostgresConnection } from './connection';
import type { PostgresLock } from './lock';
import { literal } from './sql';
import type { Server } from './tables';

const AS_OURSELVES = 'SET LOCAL SESSION AUTHORIZATION DEFAULT; SET LOCAL ROLE TO DEFAULT';
export const RESET = 'RESET SESSION AUTHORIZATION; RESET ROLE; RESET ALL; CLOSE ALL; DISCARD TEMP';
// Deferred triggers belong to the file, so they fire before its settings are taken away.
export const FIRE_DEFERRED = 'SET CONSTRAINTS ALL IMMEDIATE';
const CHANGES_SESSION = /\b(?:temp|temporary|pg_temp|set_config)\b/;
const LOCK_NOT_AVAILABLE = '55P03';
const DEADLOCK = '40P01';
// In a transaction, a syntax error, no such table, column or operator class, a name that is taken, a partitioned table.
const FOUND_BEFORE_WORK = ['25001', '42601', '42P01', '42703', '42704', '42P07', '0A000'];
// Not in a transaction block; new enum value in use; pending trigger events; COMMIT inside a procedure.
const REFUSALS = ['25001', '55P04', '55006', '2D000'];

export function isRefusal(error: unknown): boolean {
  return REFUSALS.includes(codeOf(error));
}

/** For a connection straight to the server, whose settings last for the session. */
export class PostgresWork implements Work {
  protected silenceAllowed = false;
  protected readonly overlapping = new WeakSet<Connection>();
  protected mayHaveChangedSession = false;
  private fileSetsLockTimeout = false;
  private fileSetsEncoding = false;
  private savepointPrelude?: string;

  constructor(
    protected readonly main: PostgresConnection,
    protected readonly settings: Settings,
    protected readonly server: Server,
    protected readonly lock: PostgresLock,
  ) {}

  protected lockTimeoutOf(connection: Connection): number {
    return this.settings.ddlLockTimeout || (this.overlapping.has(connection) ? OVERLAP_LOCK_TIMEOUT_MS : 0);
  }

  /** What Sequelize would set, and what frees our locks soon after we are gone. */
  protected settingsOf(connection: Connection): string[] {
    const { schema, sequelizeOptions } = this.settings;
    const zone = (sequelizeOptions.timezone as string | undefined) ?? '+00:00';
    return [
      `lock_timeout = ${this.lockTimeoutOf(connection)}`,
      `idle_in_transaction_session_timeout = ${this.silenceLimitOf(connection)}`,
      'standard_conforming_strings = on',
      'client_min_messages = warning',
      !sequelizeOptions.keepDefaultTimezone &&
        `TIME ZONE ${/^[+-]/.test(zone) ? `INTERVAL ${literal(zone)} HOUR TO MINUTE` : literal(zone)}`,
      schema && `search_path = ${[schema, ...schemasOn(this.server.search_path)].map(literal).join(', ')}`,
      // Other systems refuse this setting, or did so in version 14.
      this.server.major >= 14 && this.server.is_linux && 'client_connection_check_interval = 250',
    ].filter((setting) => typeof setting === 'string');
  }

  private silenceLimitOf(connection: Connection): number {
    return this.silenceAllowed || connection !== this.main ? 0 : this.settings.silenceTimeout;
  }

  /** Puts our settings in place for the rest of the session. */
  protected sessionSql(connection: Connection): string {
    const settings = [
      ...this.settingsOf(connection),
      ...(this.server.major >= 14 ? [`idle_session_timeout = ${this.silenceLimitOf(connection)}`] : []),
      ...(this.settings.silenceTimeout
        ? ['tcp_keepalives_idle = 15', 'tcp_keepalives_interval = 5', 'tcp_keepalives_count = 3']
        : []),
    ];
    return settings.map((setting) => `SET ${setting}`).join(';');
  }

  /** What follows BEGIN in a transaction of ours. */
  protected openingSql(_connection: Connection): string {
    return '';
  }

  /** What precedes a COMMIT in the middle of a file. */
  protected closingSql(): string {
    return '';
  }

  /** Undoes what a file did to the session. */
  protected resetSql(): string {
    return this.mayHaveChangedSession ? `${RESET}; ${this.sessionSql(this.main)}` : '';
  }

  async configure(connection: Connection, overlapping = false): Promise<void> {
    if (overlapping) this.overlapping.add(connection);
    const sql = this.sessionSql(connection);
    if (sql) await connection.query(sql);
  }

  async allowSilence(allowed: boolean): Promise<void> {
    if (this.silenceAllowed === allowed) return;
    this.silenceAllowed = allowed;
    await this.configure(this.main);
  }

  async send(connection: Connection, statement: Statement): Promise<unknown> {
    if (!isConcurrentBuild(statement) || connection.transaction !== 'none' || this.fileSetsLockTimeout) {
      return this.transmit(connection, statement);
    }
    await connection.query('SET lock_timeout = 0');
    try {
      return await this.transmit(connection, statement);
    } finally {
      await connection.query(`SET lock_timeout = ${this.lockTimeoutOf(connection)}`);
    }
  }

  protected async transmit(connection: Connection, statement: Statement, prelude?: string): Promise<unknown> {
    const { kind, code, text } = statement;
    if (/\b(?:set(?: local| session)? lock_timeout|set_config ?\( ?'lock_timeout)\b/i.test(text)) {
      this.fileSetsLockTimeout = true;
    }
    if (kind === 'setting' || (kind === 'write' && !isDdl(statement)) || CHANGES_SESSION.test(code)) {
      this.mayHaveChangedSession = true;
    }
    if (kind === 'setting' && /encoding|names/.test(code)) this.fileSetsEncoding = true;
    const result = await (connection as PostgresConnection).send(statement, prelude);
    if (connection === this.main && (/^discard all/.test(code) || text.includes('advisory_unlock_all'))) {
      await connection.query(`${this.lock.fence}; ${code.startsWith('discard') ? this.sessionSql(connection) : ''}`);
    }
    return result;
  }

  keepBooks(connection: Connection, statements: string[]): Promise<void> {
    const opening = this.openingSql(connection) || (connection === this.main ? this.lock.fence : '');
    const begin = 'BEGIN ISOLATION LEVEL READ COMMITTED, READ WRITE';
    return connection.queryOrRollBack([[begin, AS_OURSELVES, opening, ...statements, 'COMMIT'].join(';')]);
  }

  isDisturbed(connection: Connection): boolean {
    return connection.transaction !== 'none';
  }

  holdsLocks(connection: Connection): boolean {
    return connection.transaction !== 'none';
  }

  async reset(): Promise<void> {
    if (this.main.transaction !== 'none') await this.main.query('ROLLBACK');
    const sql = this.resetSql();
    this.forgetFile();
    if (sql) await this.main.query(sql);
  }

  protected forgetFile(): void {
    this.mayHaveChangedSession = this.fileSetsLockTimeout = this.fileSetsEncoding = false;
  }

  isBusy(error: unknown): boolean {
    // NOWAIT has the same code, but is raised elsewhere in the server. The message would depend on its language.
    const isTimeout = codeOf(error) === LOCK_NOT_AVAILABLE && fieldOf(error, 'routine') === 'ProcessInterrupts';
    return (isTimeout && !this.fileSetsLockTimeout) || codeOf(error) === DEADLOCK;
  }

  mayLeavePart(statement: Statement, error: unknown): boolean {
    const { code, text } = statement;
    // The same codes can come from a function in the middle of the build, and then say where.
    if (isConcurrentBuild(statement)) {
      return !FOUND_BEFORE_WORK.includes(codeOf(error)) || fieldOf(error, 'where') !== undefined;
    }
    return /^call\b/.test(code) || (/^do\b/.test(code) && /\b(?:commit|call)\b/i.test(text));
  }

  rollbackMayMiss(): Promise<boolean> {
    return Promise.resolve(false);
  }

  readonly wrapper: Wrapper = {
    isRefusal,

    begin: async (mark) => {
      this.savepointPrelude = undefined;
      await this.main.query(['BEGIN', this.openingSql(this.main), ...mark, 'SAVEPOINT lockstep'].join(';'));
    },

    send: async (statement) => {
      try {
        const result = await this.transmit(this.main, statement, this.savepointPrelude);
        // Releasing ours would take a savepoint of the file's with it.
        this.savepointPrelude = `${statement.code.includes('savepoint') || statement.kind === 'savepoint' ? '' : 'RELEASE lockstep;'} SAVEPOINT lockstep`;
        return result;
      } catch (error) {
        this.savepointPrelude = undefined;
        // "Transaction is aborted" means that the savepoint itself failed, and there is no sound point to go back to.
        if (codeOf(error) !== '25P02') await this.main.query('ROLLBACK TO lockstep');
        throw error;
      }
    },

    commitEarly: async (statements) => {
      await this.main.query([FIRE_DEFERRED, AS_OURSELVES, ...statements, this.closingSql(), 'COMMIT'].join(';'));
    },

    commit: async (statements) => {
      // The server reads a whole message in the encoding that was in force when it arrived.
      if (this.fileSetsEncoding) await this.main.query("SET client_encoding = 'UTF8'");
      const reset = this.resetSql() || this.closingSql();
      this.forgetFile();
      await this.main.query([FIRE_DEFERRED, reset, this.lock.fence, ...statements, 'COMMIT'].join(';'));
    },

    join: async (connection, statements) => {
      await connection.queryOrRollBack([[FIRE_DEFERRED, AS_OURSELVES, ...statements].join(';')]);
    },
  };
}

function schemasOn(searchPath: string): string[] {
  const names = searchPath.match(/"(?:[^"]|"")*"|[^,\s]+/g) ?? [];
  return names
    .map((name) => (name.startsWith('"') ? name.slice(1, -1).replaceAll('""', '"') : name.toLowerCase()))
    .filter(Boolean);
}

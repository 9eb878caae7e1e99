import { codeOf, ignore, MigrationFailedError } from '../../base/errors';
import { afterConnectHooks, type TransactionStatus } from '../../database/connection';
import type { Examination } from '../../database/session-driver';
import { isTransactionControl, runsCode } from '../../sql/facts';
import type { Statement } from '../../sql/statement';
import { inSchema } from './index-builds';
import { beginOurs, FIRE_DEFERRED, NAMESPACE, RESET, sessionSettings } from './session-settings';
import { CANCELLED, literal } from './sql';
import { PostgresSessionDriver } from './session-driver';

const TAKE_NO_SNAPSHOT = ['setting', 'savepoint', 'rollback'];

/**
 * A pooler in transaction mode lends a server connection until its client is in no transaction. So each commit
 * begins an empty transaction in the same message, in which the connection is *parked*: it stays ours, and with it
 * all that the file has done to the session. At the file's end it is reset and given back.
 */
export class PooledSessionDriver extends PostgresSessionDriver {
  /** Set while a server connection is kept for the file. It is the SQL that restores that connection's settings. */
  private pin?: string;
  private isParked = false;
  private hasSessionState = false;
  private isFenced = false;

  override get status(): TransactionStatus {
    return this.isParked ? 'none' : this.connection.transaction;
  }

  override async examine(statement: Statement): Promise<Examination> {
    // The server connection is kept from here on, so that questions about the statement see the settings it will have.
    if (this.status === 'none') await this.takePin();
    // If the statement cannot be sent outside a transaction, this throws while the earlier work can be rolled back.
    if (refusesTransaction(statement) && this.status !== 'failed') await this.textOutside(statement);
    return super.examine(statement);
  }

  protected override get fence(): string {
    return this.context.lock.fence;
  }

  protected override async applySettings(): Promise<void> {
    if (this.pin) await this.close([...this.settings().values()]);
  }

  protected override forgetFile(): Promise<void> {
    this.file = { inserts: 0 };
    return Promise.resolve();
  }

  private settings(): Map<string, string> {
    const settings = sessionSettings(this.context.settings, this.context.server, this.silenceMs ?? 0, false);
    return settings.set('application_name', `SET application_name = ${literal(this.connection.label)}`);
  }

  protected override resetSql(): string {
    if (!this.file.changedSession) return this.pin ?? '';
    // RESET ALL goes back to the server's own encoding, so UTF8 has to be set again.
    return `${RESET}; SET client_encoding = 'UTF8'; SELECT pg_catalog.pg_advisory_unlock_all(); ${this.pin ?? ''}`;
  }

  private get parkSql(): string {
    return beginOurs(this.context.server);
  }

  private async takePin(): Promise<void> {
    if (this.pin) return;
    const settings = this.settings();
    const present = [...settings.keys()].map((name) => `pg_catalog.current_setting('${name}') AS ${name}`);
    const [[before] = []] = await this.connection.queryAll(
      `SELECT ${present.join()}; ${[...settings.values()].join(';')}; BEGIN; COMMIT; ${this.parkSql}`,
    );
    const restores = Object.entries(before!).map(
      ([name, value]) => `pg_catalog.set_config('${name}', ${literal(String(value))}, false)`,
    );
    this.pin = `SELECT ${restores.join()}`;
    await this.identify();
    this.isParked = true;
    if (afterConnectHooks(this.context.settings.sequelizeOptions).length === 0) return;
    this.hasSessionState = this.file.changedSession = true;
    await this.connection.runHooks(this.context.settings);
    await this.connection.query(`COMMIT; ${this.parkSql}`);
  }

  override async open(begin: string, fence = this.fence): Promise<void> {
    await this.takePin();
    this.isParked = false;
    this.isFenced = fence !== '';
    await this.connection.query(`COMMIT; ${begin}; ${fence}`);
  }

  override async close(statements: string[], ends?: 'file'): Promise<void> {
    const sql = [this.isParked ? 'COMMIT' : '', ...statements];
    // A further session keeps its server connection only if the file has left state in it, since the pooler may have
    // too few to keep one for each.
    const keeps = this.pin && !ends && (this.context.isMain || this.hasSessionState);
    if (this.pin && !keeps && !ends) sql.push(this.resetSql());
    // Statements that end in no COMMIT or ROLLBACK are committed first. Otherwise the BEGIN that parks the connection
    // would take them into the parked transaction.
    if (keeps) sql.push(...(/^(?:COMMIT|ROLLBACK)/i.test(statements.at(-1)!) ? [] : ['BEGIN; COMMIT']), this.parkSql);
    this.isParked = false;
    try {
      await this.connection.query(sql.join('\n;'));
      this.isParked = Boolean(keeps);
      if (!keeps) this.dropPin();
    } catch (error) {
      // The connection counts as lost in two cases: after a cancel, which may have come before or after the COMMIT, and
      // when the pooler has taken back a session in which the file had left state.
      if (codeOf(error) === CANCELLED || (this.status === 'none' && this.hasSessionState)) this.connection.lose(error);
      if (this.status === 'none') this.dropPin();
      throw this.connection.lost ?? error;
    }
  }

  private dropPin(): void {
    this.pin = undefined;
    this.hasSessionState = false;
    this.connection.sessionId = '';
  }

  override async transmit(query: Statement, before?: string, after?: string): Promise<unknown> {
    const { facts, text } = query;
    const { kind } = facts;
    if (this.status === 'none' && kind !== 'begin') {
      return isTransactionControl(facts) ? { rows: [] } : this.sendAlone(query, before, after);
    }
    this.hasSessionState ||= facts.changesSession || runsCode(facts);
    if (this.status === 'none') {
      return this.open(`${text}\n`, '').then(() => ({ rows: [] }));
    }
    // The fence is sent before the transaction's first real query, and not right after BEGIN. It is a query itself, and
    // the server refuses SET TRANSACTION ISOLATION LEVEL after any query.
    if (
      !this.isFenced &&
      this.status === 'open' &&
      !TAKE_NO_SNAPSHOT.includes((query.parts?.[0] ?? query).facts.kind)
    ) {
      await this.connection.query(this.fence);
      this.isFenced = true;
    }
    if (kind === 'begin' || !isTransactionControl(facts) || facts.outside) {
      return this.connection.send(query, before, after);
    }
    const commits = kind === 'commit' && this.status === 'open';
    await this.orRollBack(() => this.close(commits ? [FIRE_DEFERRED, 'COMMIT'] : ['ROLLBACK']));
    return { rows: [] };
  }

  private async sendAlone(query: Statement, before?: string, after?: string): Promise<unknown> {
    // A procedure may commit, which fails in a transaction block, so it too is sent outside one where that is possible.
    const mayGoOutside = query.facts.mayCommit && (await this.textOutside(query).catch(ignore));
    if (!refusesTransaction(query) && !mayGoOutside) {
      try {
        await this.open('BEGIN', query.facts.settings.length ? '' : this.fence);
        const result = await this.transmit(query, before, after);
        await this.close([FIRE_DEFERRED, this.fence, 'COMMIT']);
        return result;
      } catch (error) {
        await this.close(['ROLLBACK']).catch(ignore);
        if (query.parts || !['25001', '2D000'].includes(codeOf(error))) throw error;
      }
    }

    const text = await this.textOutside(query);
    if (!this.hasSessionState) {
      if (this.pin) await this.close([this.resetSql()], 'file');
      return this.connection.send({ ...query, text }).finally(() => this.takePin());
    }
    // The COMMIT, the statement and the BEGIN that parks the connection again go out together, since PgBouncer keeps a
    // server connection for as long as answers are outstanding.
    try {
      return await this.connection.send(
        { ...query, text },
        `COMMIT; ${before ?? ''}`,
        `${after ?? ''}; ${this.parkSql}`,
        true,
      );
    } finally {
      const [row] = await this.connection.query('SELECT pg_catalog.pg_backend_pid() AS pid');
      if (String(row!.pid) !== this.connection.sessionId) {
        this.connection.lose("the pooler gave away the server connection that had the migration's settings");
      }
    }
  }

  /**
   * Gives the text to send outside a transaction, or throws if there is none that is safe. The pooler may run it on any
   * server connection, so its names must not depend on the session's search path or role.
   */
  private async textOutside(statement: Statement): Promise<string> {
    const { text } = statement;
    const { settings, server } = this.context;
    const refuse = (what: string): never => {
      throw new MigrationFailedError(
        `Behind a pooler this statement cannot be given ${what}, as it refuses a transaction.`,
        'Name its table with the schema and set no search path or role before it, or connect to the server directly. ' +
          'If the pooler is in session mode, set DB_POOLER=session.',
        { statement: text },
      );
    };
    const [now] = this.hasSessionState ? await this.connection.query(`SELECT ${NAMESPACE}`) : [];
    if (now && now.namespace !== this.namespace) refuse('the search path or role that the migration has set');
    if (!settings.schema || settings.schema === server.default_schema) return text;
    return inSchema(statement, settings.schema) ?? refuse(`the search path of DB_SCHEMA=${settings.schema}`);
  }
}

function refusesTransaction({ facts, stream }: Statement): boolean {
  return facts.outside !== undefined && !stream && facts.kind !== 'commit' && facts.kind !== 'rollback';
}

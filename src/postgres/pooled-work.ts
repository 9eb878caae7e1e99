import { ignore, MigrationFailedError } from '../base/errors';
import { isConcurrentBuild, isTransactionControl, type Statement } from '../sql/statement';
import type { Connection } from '../database/connection';
import type { PostgresConnection } from './connection';
import { identifier, literal } from './sql';
import { FIRE_DEFERRED, isRefusal, PostgresWork, RESET } from './work';

const NAME = String.raw`(?:"(?:[^"]|"")+"|[\w$]+)`;
const UNQUALIFIED_INDEX_TARGET = new RegExp(
  String.raw`^(\s*(?:create\b[^]*?\bon(?:\s+only)?|drop\s+index\s+concurrently(?:\s+if\s+exists)?)\s+)(?=${NAME}(?:\s*[(;]|\s+using\b|\s*$))`,
  'i',
);

/**
 * Behind a pooler each transaction may get another server connection, which is someone else's afterwards. So every
 * statement runs in a transaction that sets all it needs with SET LOCAL, and nothing may outlast it.
 */
export class PooledWork extends PostgresWork {
  /** The file's own SET statements, to be made again in each of its later transactions. */
  private fileSettings: string[] = [];
  private readonly unfenced = new WeakSet<Connection>();

  protected override sessionSql(): string {
    return '';
  }

  protected override resetSql(): string {
    return '';
  }

  protected override openingSql(connection: Connection): string {
    return `${this.localSql(connection)}; ${this.lock.fence}`;
  }

  protected override closingSql(): string {
    // RESET ALL goes back to the server's own encoding.
    return this.mayHaveChangedSession ? `${FIRE_DEFERRED}; ${RESET}; SET client_encoding = 'UTF8'` : '';
  }

  private localSql(connection: Connection): string {
    const label = `application_name = ${literal((connection as PostgresConnection).label)}`;
    return [...this.settingsOf(connection), label].map((setting) => `SET LOCAL ${setting}`).join(';');
  }

  protected override forgetFile(): void {
    super.forgetFile();
    this.fileSettings = [];
  }

  protected override async transmit(connection: Connection, statement: Statement, prelude?: string): Promise<unknown> {
    const { code, text } = statement;

    const result = await super.transmit(connection, statement, prelude);
    if (/^set (?!local|transaction|constraints|session characteristics)/.test(code) && !statement.multiple) {
      this.fileSettings.push(`${text.replace(/^[^]*?\bset\s+(?:session\s+(?!authorization))?/i, 'SET LOCAL ')}\n`);
    } else if (code.startsWith('reset ')) {
      const name = code.slice('reset '.length);
      this.fileSettings = this.fileSettings.filter(
        (setting) => name !== 'all' && !setting.toLowerCase().startsWith(`set local ${name}`),
      );
    }
    return result;
  }

  override async send(connection: Connection, statement: Statement): Promise<unknown> {
    if (connection.transaction === 'none' && !isTransactionControl(statement)) {
      return this.sendAlone(connection, statement);
    }

    // Not straight after BEGIN: a query there would forbid a SET TRANSACTION ISOLATION LEVEL.
    if (statement.kind !== 'setting' && connection.transaction === 'open' && this.unfenced.delete(connection)) {
      await connection.query(this.lock.fence);
    }
    if (statement.kind === 'commit' && connection.transaction === 'open' && this.closingSql()) {
      await connection.query(this.closingSql());
    }
    const result = await this.transmit(connection, statement);
    if (isTransactionControl(statement) && connection.transaction === 'open') {
      await connection.query([this.localSql(connection), ...this.fileSettings].join(';'));
      this.unfenced.add(connection);
    }
    return result;
  }

  private async sendAlone(connection: Connection, statement: Statement): Promise<unknown> {
    try {
      await connection.query(['BEGIN', this.openingSql(connection), ...this.fileSettings].join(';'));
      const result = await this.transmit(connection, statement);
      await connection.query(`${this.closingSql()}; COMMIT`);
      return result;
    } catch (error) {
      await connection.query('ROLLBACK').catch(ignore);
      if (!isRefusal(error)) throw error;
    }
    return connection.send(this.withoutSearchPath(statement));
  }

  /** A statement that no transaction will take cannot be given DB_SCHEMA's search path. */
  private withoutSearchPath(statement: Statement): Statement {
    const { schema } = this.settings;
    if (!schema || schema === this.server.default_schema) return statement;
    const text = isConcurrentBuild(statement)
      ? statement.text.replace(UNQUALIFIED_INDEX_TARGET, (start) => `${start}${identifier(schema)}.`)
      : statement.text;
    if (text !== statement.text || statement.code.includes('.')) return { ...statement, text };
    throw new MigrationFailedError(
      `Behind a pooler this statement cannot be given the search path of DB_SCHEMA=${schema}, as it refuses a transaction.`,
      "Write its table with the schema, set the role's own search_path, or connect to the server directly.",
      { statement: statement.text },
    );
  }
}

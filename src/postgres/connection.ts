import { Socket } from 'node:net';
import pg from 'pg';
import { fieldOf, ignore, messageOf } from '../base/errors';
import type { Target } from '../settings/target';
import type { Statement } from '../sql/statement';
import { type Activity, Connection, lostRunLock, type Row } from '../database/connection';
import type { TlsOptions } from '../database/tls-options';
import { describeSession, LOST_LOCK, literal, SESSION_COLUMNS, type SessionRow } from './sql';

const CANCEL_MS = 2000;

/** What pg has, but its types do not show. */
interface Client extends pg.Client {
  processID: number;
  secretKey: number;
}

interface CancelChannel extends pg.Connection {
  connect(portOrPath: number | string, host?: string): void;
  cancel(processID: number, secretKey: number): void;
}

export class PostgresConnection extends Connection {
  private readonly client: Client;
  private lastError?: unknown;

  constructor(
    private readonly target: Target,
    readonly label: string,
    tls: TlsOptions | undefined,
    timeoutMs: number,
  ) {
    super(new Socket());
    const { host, port, database, user, password, driverOptions } = target;
    const { application_name = label, options, statement_timeout } = driverOptions as pg.ClientConfig;
    const ssl = tls && (target.tls.given ?? { ...tls, ...(!tls.verifyIdentity && { checkServerIdentity: ignore }) });
    this.client = new pg.Client({
      ...{ host, port, database, user, password, application_name, options, statement_timeout },
      ssl: (ssl ?? false) as pg.ClientConfig['ssl'],
      stream: () => this.socket,
      keepAlive: true,
      keepAliveInitialDelayMillis: 10_000,
      connectionTimeoutMillis: timeoutMs,
      pipeline: true,
    }) as Client;
    this.client.on('error', (error) =>
      this.lose(fieldOf(this.lastError, 'severity') === 'FATAL' ? this.lastError : error),
    );
  }

  async connect(): Promise<this> {
    try {
      await this.client.connect();
      return this;
    } catch (error) {
      this.socket.destroy();
      throw error;
    }
  }

  /** From the handshake. Behind a pooler no backend has it. */
  get sessionId(): string {
    return String(this.client.processID);
  }

  get transaction(): Connection['transaction'] {
    const status = this.client.getTransactionStatus();
    return status === 'T' ? 'open' : status === 'E' ? 'failed' : 'none';
  }

  async query<T = Row>(sql: string): Promise<T[]> {
    return (await this.queryAll(sql)).at(-1) as T[];
  }

  /** The rows of each statement. */
  async queryAll(text: string): Promise<Row[][]> {
    try {
      const results = await this.request(() => this.exchange({ text }));
      return [results as pg.QueryResult<Row>].flat().map(({ rows }) => rows);
    } catch (error) {
      if (!messageOf(error).includes(LOST_LOCK)) throw error;
      throw lostRunLock();
    }
  }

  /** `prelude` goes out in the same round trip. Use it only inside a transaction, where its failure stops both. */
  send({ text, values, parsers }: Statement, prelude?: string): Promise<unknown> {
    return this.request(() => this.exchange({ text, values, types: parsers as pg.CustomTypesConfig }, prelude));
  }

  ping(): Promise<unknown> {
    return this.query(';');
  }

  private exchange(query: pg.QueryConfig, prelude?: string): Promise<unknown> {
    return new Promise((resolve, reject) => {
      if (prelude) this.client.query(prelude, ignore);
      this.client.query(query, (error: Error | null, result) => {
        if (!error) return resolve(result);
        this.lastError = error;
        // The transaction's state comes in a later message. After a fatal error it never does, and `lose` ends this.
        if (error instanceof pg.DatabaseError) this.client.connection.once('readyForQuery', () => reject(error));
        else reject(this.lost ?? error);
      });
    });
  }

  async activity(observer: Connection): Promise<Activity> {
    const isThis = `pid = ${this.client.processID} OR application_name = ${literal(this.label)}`;
    const rows = await observer.query<SessionRow & { own_state: string | null }>(
      `SELECT own.state AS own_state, blocker.*
         FROM (SELECT pid, state, wait_event_type FROM pg_catalog.pg_stat_activity WHERE ${isThis}) own
         LEFT JOIN LATERAL (
           SELECT ${SESSION_COLUMNS} FROM pg_catalog.pg_stat_activity
            WHERE own.wait_event_type = 'Lock' AND pid = ANY (pg_catalog.pg_blocking_pids(own.pid))
         ) blocker ON true`,
    );
    const isIdle = rows.every(({ own_state }) => own_state?.startsWith('idle'));
    const blockers = rows.filter(({ pid }) => pid).map(describeSession);
    return { state: rows.length === 0 ? 'gone' : isIdle ? 'idle' : 'working', blockers };
  }

  /** The protocol's own request: it needs no login and no free slot, and a pooler passes it on. */
  cancel(): Promise<unknown> {
    const { host, port } = this.target;
    const socket = new Socket().setTimeout(CANCEL_MS, () => socket.destroy());
    const channel = new pg.Connection({ stream: () => socket }) as CancelChannel;
    channel.on('error', ignore).on('connect', () => channel.cancel(this.client.processID, this.client.secretKey));
    if (host.startsWith('/')) channel.connect(`${host}/.s.PGSQL.${port}`);
    else channel.connect(port, host);
    return new Promise((resolve) => socket.once('close', resolve));
  }

  protected sayGoodbye(): Promise<unknown> {
    return this.client.end();
  }
}

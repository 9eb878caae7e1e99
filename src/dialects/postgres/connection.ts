import { Socket } from 'node:net';
import pg from 'pg';
import { fieldOf, ignore, isServerError, messageOf } from '../../base/errors';
import type { Target } from '../../config/target';
import type { Statement } from '../../sql/statement';
import { type Activity, Connection, lostRunLock, type Row } from '../../database/connection';
import { supportedOr } from '../../database/driver-version';
import { streamOf } from '../../database/socket';
import type { TlsOptions } from '../../database/tls-options';
import { activityOf } from './activity';
import { insistOnChannelBinding } from './channel-binding';
import { copyIn } from './copy';
import { OWN_TYPES } from './own-types';
import { LOST_LOCK } from './sql';

const CANCEL_MS = 2000;
// These timeouts are meant for the application, and are switched off. They would cut short a migration's wait for a
// table, or give up on a statement that goes on running on the server.
const WITHOUT_TIMEOUTS = { query_timeout: false, lock_timeout: false, idle_in_transaction_session_timeout: false };

// The options that Sequelize passes from `dialectOptions` to pg, besides the address and the timeouts. One that is not
// given there is taken from `pg.defaults`.
const PASSED_ON = 'application_name options statement_timeout client_encoding binary sslnegotiation'.split(' ');

/** What pg has, but its types do not show. */
interface Client extends pg.Client {
  processID: number;
  secretKey: number;
  pipeline: boolean;
  connectionParameters: object;
}

interface CancelChannel extends pg.Connection {
  connect(portOrPath: number | string, host?: string): void;
  cancel(processID: number, secretKey: number): void;
}

/** Makes a query one that the server parses and binds, but does not run: pg's own steps, without the one that executes. */
const UNEXECUTED = {
  requiresPreparation: (): boolean => true,
  _getRows: (connection: pg.Connection): void => connection.sync(),
};

export class PostgresConnection extends Connection {
  private readonly library: typeof pg;
  private readonly client: Client;
  private lastError?: unknown;
  /**
   * If set, a statement of ours is answered before the file's is sent. Were the file's already on its way, a pooler
   * would take the answer to ours for the end of all work.
   */
  isBehindPooler = false;
  /** What the server says of itself at the login. */
  readonly parameters = new Map<string, string>();

  constructor(
    private readonly target: Target,
    readonly label: string,
    tls: TlsOptions | undefined,
    timeoutMs: number,
  ) {
    super(streamOf(target, { ssl: Boolean(tls) }) ?? new Socket());
    const { host, port, database, user, password, driverOptions } = target;
    this.library = supportedOr(pg, 'pg', target.projectDriver);
    // The project's `pg.defaults` apply even where its copy of pg is too old to make the connection.
    const { defaults = {} } = target.projectDriver?.library ?? {};
    const given = PASSED_ON.map((name) => [name, driverOptions[name] ?? defaults[name]]);
    const { application_name = label, ...options } = Object.fromEntries(given) as pg.ClientConfig;
    const ssl = tls && (target.tls.given ?? { ...tls, ...(!tls.verifyIdentity && { checkServerIdentity: ignore }) });
    this.client = new this.library.Client({
      ...options,
      ...{ host, port, database, user, password, application_name },
      ssl: (ssl ?? false) as pg.ClientConfig['ssl'],
      stream: () => this.socket,
      keepAlive: true,
      keepAliveInitialDelayMillis: 10_000,
      connectionTimeoutMillis: timeoutMs,
      pipeline: true,
      enableChannelBinding: target.tls.bindsChannel,
    }) as Client;
    // No option can switch these off, since pg takes the project's `pg.defaults` in place of a 0 or a false.
    Object.assign(this.client.connectionParameters, WITHOUT_TIMEOUTS);
    // In the same way, pg would take PGOPTIONS in place of an empty string.
    if (options.options === '') Object.assign(this.client.connectionParameters, { options: '' });
    this.client.connection.on('parameterStatus', (status: { parameterName: string; parameterValue: string }) =>
      this.parameters.set(status.parameterName, status.parameterValue),
    );
    if (target.tls.bindsChannel) insistOnChannelBinding(this.client.connection);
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

  /** The process id that the handshake gave. A pooler makes it up, so there it is not the backend's pid. */
  get handshakeId(): string {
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
      const results = await this.request(() => this.exchange(text));
      return [results as pg.QueryResult<Row>].flat().map(({ rows }) => rows);
    } catch (error) {
      if (!messageOf(error).includes(LOST_LOCK)) throw error;
      throw lostRunLock();
    }
  }

  /**
   * Sends a file's statement, with Lockstep's `before` and `after` around it. With `isTogether`, all three go out in
   * one round trip, each in a message of its own. If the transaction has failed, the first error of the three is
   * thrown. An error of `before` is marked `precedesStatement`.
   */
  send(statement: Statement, before?: string, after?: string, isTogether = !this.isBehindPooler): Promise<unknown> {
    const { text, values, parsers, stream, options, copyData, batched } = statement;
    const ours = (sql?: string): Promise<unknown> => (sql ? this.exchange(sql) : Promise.resolve());
    const lead = (): Promise<unknown> =>
      ours(before).catch((error: Error) => Promise.reject(Object.assign(error, { precedesStatement: true })));
    const theirs = (): Promise<unknown> =>
      batched
        ? this.exchangeBatch(text)
        : this.exchange(Object.assign({ types: parsers }, options, { text, values }) as pg.QueryConfig);
    return this.request(async () => {
      if (stream) return this.submit(stream as pg.Submittable);
      if (copyData !== undefined) {
        const result = await lead().then(() => copyIn(text, copyData, (copy) => this.submit(copy)));
        return ours(after).then(() => result);
      }
      if (!before && !after) return theirs();
      if (!isTogether) await lead();
      const { stream: socket } = this.client.connection;
      socket.cork();
      const steps = [isTogether ? lead() : Promise.resolve(), theirs(), ours(after)];
      socket.uncork();
      await Promise.allSettled(steps);
      if (this.transaction === 'failed') for (const step of steps) await step;
      return steps[1];
    });
  }

  parseAndBind({ text, values }: Statement): Promise<unknown> {
    const query = Object.assign(new this.library.Query({ text, values: values as unknown[] }), UNEXECUTED);
    return this.request(() => this.exchange(query as unknown as pg.QueryConfig));
  }

  /** Sends a run of INSERTs as one query, and gives the last result. An error says how many of them had finished. */
  private async exchangeBatch(text: string): Promise<unknown> {
    let finishedStatements = 0;
    const count = ({ text }: { text: string }): number => (finishedStatements += Number(text.startsWith('INSERT')));
    this.client.connection.on('commandComplete', count);
    try {
      return [await this.exchange(text)].flat().at(-1);
    } catch (error) {
      throw Object.assign(error as Error, { finishedStatements });
    } finally {
      this.client.connection.off('commandComplete', count);
    }
  }

  get driverClient(): object {
    return this.client;
  }

  ping(): Promise<unknown> {
    return this.query(';');
  }

  private exchange(query: string | pg.QueryConfig): Promise<unknown> {
    const config = typeof query === 'string' ? { text: query, types: OWN_TYPES } : query;
    return new Promise((resolve, reject) => {
      this.client.query(config, (error: Error | null, result) => {
        if (!error) return resolve(result);
        this.lastError = error;
        // The transaction's status comes in the ReadyForQuery message that follows the error, so that is awaited. After
        // a fatal error it never comes, and `lose` ends the request.
        if (isServerError(error)) this.client.connection.once('readyForQuery', () => reject(error));
        else reject(this.lost ?? error);
      });
    });
  }

  /** pg takes a stream only outside its pipeline mode, and hands it its rows and errors itself. */
  private submit(stream: pg.Submittable): Promise<void> {
    const { client } = this;
    return new Promise((resolve, reject) => {
      let failure: Error | undefined;
      const onError = (error: Error): Error => (failure = error);
      client.connection.on('errorMessage', onError).once('readyForQuery', () => {
        client.connection.off('errorMessage', onError);
        client.pipeline = true;
        return failure ? reject(failure) : resolve();
      });
      client.pipeline = false;
      client.query(stream);
    });
  }

  activity(observer: Connection): Promise<Activity> {
    return activityOf(this.sessionId, this.label, observer);
  }

  /** Sends the protocol's CancelRequest, which needs no login and no free slot, and which a pooler passes on. */
  protected askToCancel(): Promise<unknown> {
    const { host, port } = this.target;
    const socket = streamOf(this.target, {}) ?? new Socket();
    const timer = setTimeout(() => socket.destroy(), CANCEL_MS);
    const channel = new pg.Connection({ stream: () => socket }) as CancelChannel;
    channel.on('error', ignore).on('connect', () => channel.cancel(this.client.processID, this.client.secretKey));
    if (host.startsWith('/')) channel.connect(`${host}/.s.PGSQL.${port}`);
    else channel.connect(port, host);
    return new Promise((resolve) => socket.once('close', resolve)).finally(() => clearTimeout(timer));
  }

  protected sayGoodbye(): Promise<unknown> {
    return this.client.end();
  }
}

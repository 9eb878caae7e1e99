import { Socket } from 'node:net';
import pg from 'pg';
import { fieldOf, ignore, messageOf } from '../base/errors';
import type { Target } from '../settings/target';
import type { Statement } from '../sql/statement';
import { type Activity, Connection, lostRunLock, type Row } from '../database/connection';
import type { TlsOptions } from '../database/tls-options';
import { activityOf } from './activity';
import { copyIn } from './copy';
import { LOST_LOCK } from './sql';

const CANCEL_MS = 2000;
const AHEAD_LASTS_MS = 20;

/** What pg has, but its types do not show. */
interface Client extends pg.Client {
  processID: number;
  secretKey: number;
  pipeline: boolean;
}

interface CancelChannel extends pg.Connection {
  connect(portOrPath: number | string, host?: string): void;
  cancel(processID: number, secretKey: number): void;
}

export class PostgresConnection extends Connection {
  private readonly client: Client;
  private lastError?: unknown;
  /** Since when an empty transaction has stood ready. Any request ends it, so only `adoptAhead` can tell. */
  private aheadSince?: number;
  /** What the server says of itself at the login. */
  readonly parameters = new Map<string, string>();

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
      enableChannelBinding: target.tls.bindsChannel,
    }) as Client;
    this.client.connection.on('parameterStatus', (status: { parameterName: string; parameterValue: string }) =>
      this.parameters.set(status.parameterName, status.parameterValue),
    );
    if (target.tls.bindsChannel) this.insistOnChannelBinding();
    this.client.on('error', (error) =>
      this.lose(fieldOf(this.lastError, 'severity') === 'FATAL' ? this.lastError : error),
    );
  }

  /** pg binds the login where it is offered, but would go on without. This is first to hear of that. */
  private insistOnChannelBinding(): void {
    const refuse = (): void =>
      void this.client.connection.stream.destroy(
        new Error('the server does not offer the channel_binding that the URL requires'),
      );
    let isBound = false;
    this.client.connection
      .on(
        'authenticationSASL',
        ({ mechanisms }: { mechanisms: string[] }) => (isBound = mechanisms.includes('SCRAM-SHA-256-PLUS')) || refuse(),
      )
      .on('authenticationOk', () => isBound || refuse())
      .on('authenticationMD5Password', refuse)
      .on('authenticationCleartextPassword', refuse);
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
  get handshakeId(): string {
    return String(this.client.processID);
  }

  get transaction(): Connection['transaction'] {
    const status = this.aheadSince === undefined && this.client.getTransactionStatus();
    return status === 'T' ? 'open' : status === 'E' ? 'failed' : 'none';
  }

  async query<T = Row>(sql: string): Promise<T[]> {
    return (await this.queryAll(sql)).at(-1) as T[];
  }

  /**
   * The rows of each statement.
   * @param beginAhead follows statements that end in a COMMIT, and saves the next transaction a round trip.
   */
  async queryAll(text: string, beginAhead?: string): Promise<Row[][]> {
    try {
      const results = await this.request(() =>
        beginAhead ? this.exchangeAndBegin(text, beginAhead) : this.exchange({ text }),
      );
      return [results as pg.QueryResult<Row>].flat().map(({ rows }) => rows);
    } catch (error) {
      if (!messageOf(error).includes(LOST_LOCK)) throw error;
      throw lostRunLock();
    }
  }

  /**
   * A file's statement. Ours go out around it in the same round trip, each in a message of its own. If one of those
   * fails in a transaction, that is the error.
   */
  send(statement: Statement, before?: string, after?: string): Promise<unknown> {
    const { text, values, parsers, stream, options, copyData, batched } = statement;
    const ours = (text?: string): Promise<unknown> => (text ? this.exchange({ text }) : Promise.resolve());
    const theirs = (): Promise<unknown> =>
      batched
        ? this.exchangeBatch(text)
        : this.exchange(Object.assign({ types: parsers }, options, { text, values }) as pg.QueryConfig);
    // A stream must have the connection to itself.
    if (stream) return this.ping().then(() => this.request(() => this.submit(stream as pg.Submittable)));
    return this.request(async () => {
      if (copyData !== undefined) {
        await ours(before);
        const result = await copyIn(text, copyData, (copy) => this.submit(copy));
        return ours(after).then(() => result);
      }
      if (!before && !after) return theirs();
      const { stream: socket } = this.client.connection;
      socket.cork();
      const steps = [ours(before), theirs(), ours(after)];
      socket.uncork();
      await Promise.allSettled(steps);
      if (this.transaction === 'failed') for (const step of steps) await step;
      return steps[1];
    });
  }

  /** In a message of its own, so that its failure is not taken for the commit's. */
  private async exchangeAndBegin(text: string, begin: string): Promise<unknown> {
    this.client.connection.stream.cork();
    const steps = [this.exchange({ text }), this.exchange({ text: begin })];
    this.client.connection.stream.uncork();
    const [first] = await Promise.allSettled(steps);
    if (first!.status === 'fulfilled' && this.transaction !== 'none') this.aheadSince = performance.now();
    return steps[0];
  }

  /** Whether the transaction that was begun ahead is now open, as if begun just now. */
  adoptAhead(): boolean {
    const isFresh = performance.now() - (this.aheadSince ?? -Infinity) < AHEAD_LASTS_MS;
    if (!isFresh || this.busy || this.client.getTransactionStatus() !== 'T') return false;
    this.aheadSince = undefined;
    return true;
  }

  protected override request<T>(work: () => Promise<T>): Promise<T> {
    return super.request(() => {
      const forget = (): undefined => (this.aheadSince = undefined);
      // Not awaited: were it to fail, the server would refuse what follows.
      if (this.aheadSince !== undefined) this.exchange({ text: 'ROLLBACK' }).then(forget, forget);
      return work();
    });
  }

  /** Gives only the last result. An error says how many of the statements had finished. */
  private async exchangeBatch(text: string): Promise<unknown> {
    let finishedStatements = 0;
    const count = ({ text }: { text: string }): number => (finishedStatements += Number(text.startsWith('INSERT')));
    this.client.connection.on('commandComplete', count);
    try {
      return [await this.exchange({ text })].flat().at(-1);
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

  private exchange(query: pg.QueryConfig): Promise<unknown> {
    return new Promise((resolve, reject) => {
      this.client.query(query, (error: Error | null, result) => {
        if (!error) return resolve(result);
        this.lastError = error;
        // The transaction's state comes in a later message. After a fatal error it never does, and `lose` ends this.
        if (error instanceof pg.DatabaseError) this.client.connection.once('readyForQuery', () => reject(error));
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

  /** The protocol's own request: it needs no login and no free slot, and a pooler passes it on. */
  protected askToCancel(): Promise<unknown> {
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

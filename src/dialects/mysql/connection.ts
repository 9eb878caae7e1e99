import { connect as connectSocket } from 'node:net';
import mysql2 from 'mysql2';
import { errnoOf, fieldOf, ignore, messageOf } from '../../base/errors';
import type { Settings } from '../../config/settings';
import type { Statement } from '../../sql/statement';
import { type Activity, type MonitorConnection, Connection, type Row } from '../../database/connection';
import { isOlder, supportedOr } from '../../database/driver-version';
import { streamOf } from '../../database/socket';
import type { TlsOptions } from '../../database/tls-options';
import { activityOf, type View } from './activity';
import { isMariadb } from './version';

const IN_TRANSACTION = 1;
// These errors end the connection: a server shutdown (1053), a killed connection on MariaDB (1927), and inactivity
// (4031). The last is checked by its message too, since on MariaDB that number means something else.
const isFatal = (error: unknown): boolean =>
  [1053, 1927].includes(errnoOf(error)) || (errnoOf(error) === 4031 && /inactivity/.test(messageOf(error)));
// A config file's rowsAsArray, nestTables or typeCast is for migrations, not for our own reads.
const PLAIN_ROWS = { rowsAsArray: false, nestTables: false, typeCast: (_: unknown, next: () => unknown) => next() };

const SERVER = 'CONCAT(@@hostname, @@port)';

// Before this version, mysql2 gives a JSON column of MariaDB's as text.
const FIRST_TO_PARSE_JSON = '3.23.0';

type Callback = (error: Error | null, result?: unknown) => void;

export class MysqlConnection extends Connection {
  /** How many statements of the latest query had finished when it ended. */
  finishedStatements = 0;
  /** The server's host name and port. Behind a proxy, the monitor's connection may reach a different server. */
  private server = '';
  private readonly standsInForOlder: boolean;
  private readonly client: mysql2.Connection & { serverStatus: number };

  constructor({ target, sequelizeOptions }: Settings, label: string, tls: TlsOptions | undefined, timeoutMs: number) {
    const { host, port, database, user, password, driverOptions } = target;
    const socket =
      streamOf(target, { config: { ...driverOptions, host, port } }) ??
      (host.startsWith('/') ? connectSocket(host) : connectSocket({ host, port, noDelay: true, keepAlive: true }));
    // For an IP address, mysql2 gives Node no name to check the certificate against. Node then uses the socket's
    // `_host`, or "localhost" if that is unset.
    super(Object.assign(socket, { _host: host }));
    const zone = (sequelizeOptions.timezone as string | undefined) ?? '+00:00';
    this.client = supportedOr(mysql2, 'mysql2', target.projectDriver).createConnection({
      // What Sequelize gives mysql2.
      ...{
        flags: ['-FOUND_ROWS'],
        supportBigNumbers: true,
        bigNumberStrings: false,
        timezone: /^[+-]/.test(zone) ? zone : 'Z',
      },
      ...driverOptions,
      ...{ host, port, user, password, database: database || undefined, stream: socket, connectTimeout: timeoutMs },
      ...(host.startsWith('/') && { socketPath: host }),
      connectAttributes: { program_name: label },
      ssl: tls && (target.tls.given === true ? {} : (target.tls.given ?? tls)),
    }) as MysqlConnection['client'];
    this.client.on('error', (error) => this.lose(error));
    this.standsInForOlder =
      !target.namedMariadb && isOlder(target.projectDriver?.version ?? FIRST_TO_PARSE_JSON, FIRST_TO_PARSE_JSON);
  }

  async connect(): Promise<this> {
    try {
      await new Promise((resolve, reject) => this.client.connect((error) => (error ? reject(error) : resolve(this))));
      // The server's default, or its init_connect, may have switched autocommit off.
      await this.query('SET autocommit = 1');
      return this;
    } catch (error) {
      this.socket.destroy();
      throw error;
    }
  }

  /**
   * Asks the server for the session's id, since a proxy such as ProxySQL makes up the one in the handshake. Gives the
   * row, with any further `columns`.
   */
  async identify<T>(columns = '1'): Promise<T> {
    const [row] = await this.query(
      `SELECT CONNECTION_ID() AS id, ${SERVER} AS server, VERSION() AS version, ${columns}`,
    );
    if (this.standsInForOlder && isMariadb(String(row!.version))) this.client.config.jsonStrings = true;
    [this.sessionId, this.server] = [String(row!.id), String(row!.server)];
    return row as T;
  }

  get driverClient(): object {
    return this.client;
  }

  get transaction(): Connection['transaction'] {
    return this.client.serverStatus & IN_TRANSACTION ? 'open' : 'none';
  }

  query<T = Row>(sql: string): Promise<T[]> {
    return this.exchange((done) => this.client.query({ sql, ...PLAIN_ROWS }, done)) as Promise<T[]>;
  }

  async send({ text: sql, values, parsers, isPrepared, options, onFields, stream }: Statement): Promise<unknown> {
    const query = Object.assign({ typeCast: parsers as mysql2.TypeCast }, options, { sql });
    let command: unknown;
    try {
      return await this.exchange((done) => {
        const answer = (error: Error | null, result?: unknown, fields?: unknown): void => {
          onFields?.(fields);
          done(error, result);
        };
        if (stream) {
          command = this.client
            .query(stream as mysql2.QueryOptions)
            .on('error', done)
            .on('end', () => done(null));
        } else if (isPrepared) command = this.client.execute(query, values as string[], answer);
        // The text is passed bare where possible. Given an object, mysql2 has V8 make a new hidden class for each
        // query, which comes to 250 MB for half a million statements.
        else if (!parsers && !options) command = this.client.query(sql, values as string[], answer);
        else command = this.client.query(query, values as string[], answer);
      });
    } catch (error) {
      this.finishedStatements = Number(fieldOf(command, '_resultIndex') ?? 1);
      // Failed DDL or a deadlock may have ended the transaction. An error carries no status, so a no-op fetches it.
      if (this.transaction === 'open') await this.query('DO 0');
      throw error;
    }
  }

  ping(): Promise<unknown> {
    return this.exchange((done) => this.client.ping(done));
  }

  /**
   * Drops all session state, the run lock included. A proxy may do that by switching to another session on the server,
   * so the id is read again.
   */
  async resetSession(): Promise<void> {
    await this.exchange((done) => this.client.reset(done));
    await this.identify();
  }

  private exchange(start: (done: Callback) => void): Promise<unknown> {
    return this.request(
      () =>
        new Promise((resolve, reject) =>
          start((error, result) => {
            if (fieldOf(error, 'fatal') || isFatal(error)) this.lose(error);
            return error ? reject(error) : resolve(result);
          }),
        ),
    );
  }

  async activity(observer: Connection): Promise<Activity> {
    const view = await this.viewFrom(observer);
    return view ? activityOf(this.sessionId, observer, view) : { state: 'unknown', blockers: [] };
  }

  private async viewFrom(observer: Connection): Promise<View | undefined> {
    const [view] = await observer.query<View>(`SELECT ${SERVER} AS server, CONNECTION_ID() AS id, DATABASE() AS db`);
    return String(view!.server) === this.server ? view : undefined;
  }

  protected askToCancel(onMonitorConnection: MonitorConnection): Promise<unknown> {
    return onMonitorConnection(
      async (monitor) => (await this.viewFrom(monitor)) && monitor.query(`KILL QUERY ${this.sessionId}`),
    );
  }

  protected sayGoodbye(): Promise<unknown> {
    // The socket's close is awaited, since the server closes it only once the session, and so its lock, is gone.
    this.client.end(ignore);
    return new Promise((resolve) => this.socket.once('close', resolve));
  }
}

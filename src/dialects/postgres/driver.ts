import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { codeOf, InputError, messageOf } from '../../base/errors';
import { isNetworkError } from '../../database/connect';
import { afterConnectHooks, type Connection } from '../../database/connection';
import type { Driver, Notice } from '../../database/engine';
import { isCertificateError, negotiateTls } from '../../database/tls-options';
import type { SessionDriver } from '../../database/session-driver';
import type { Settings } from '../../config/settings';
import { PostgresConnection } from './connection';
import { NON_VOLATILE_SQL } from './functions';
import { settingsOf } from './library-settings';
import { PooledLock, SessionLock } from './lock';
import { PooledSessionDriver } from './pooled-session-driver';
import { identifier, isBusy, literal } from './sql';
import { isImpatient, locate, type Server } from './server';
import { PostgresTables } from './tables';
import { PostgresSessionDriver } from './session-driver';

const NO_TLS = /does not support SSL/;
// PgBouncer gives one code, 08P01, for every refusal, so a failed login has to be told by its message.
const POOLER_REFUSAL =
  /authentication failed|no such user|not allowed|unsupported startup|SSL required|login rejected/i;

export const postgres: Driver = {
  connect: ({ target }, label, timeoutMs) =>
    negotiateTls(
      target,
      (tls) => new PostgresConnection(target, label, tls, timeoutMs).connect(),
      (error) =>
        NO_TLS.test(messageOf(error)) || /pg_hba|SSL required/.test(messageOf(error)) || /^ERR_SSL/.test(codeOf(error)),
    ),

  whyRefused(error) {
    const [code, message] = [codeOf(error), messageOf(error)];
    if (code === '3D000' || /no such database|database ".*" does not exist/.test(message)) return 'no-database';
    if (NO_TLS.test(message) || isCertificateError(error) || /^ERR_(?:SSL|TLS|OSSL)/.test(code)) return 'tls';
    if (POOLER_REFUSAL.test(message)) return 'login';
    // These codes are for connection faults, a lack of resources, and a server that is starting up or shutting down.
    const isPassing = /^(?:08|53|57P0)/.test(code) || /timeout expired|terminated|establishing an SSL/.test(message);
    // Supavisor gives every refusal the code of an internal error.
    if (code === 'XX000' && /max(?:imum)? (?:client connections|clients)/i.test(message)) return 'not-yet';
    return isPassing || isNetworkError(error) ? 'not-yet' : 'login';
  },

  maintenanceDatabases: ['postgres', 'template1'],

  async createDatabase(connection, { target, encoding, collate, ctype, template }) {
    const options = Object.entries({ ENCODING: encoding, LC_COLLATE: collate, LC_CTYPE: ctype, TEMPLATE: template })
      .map(([name, value]) => (value ? ` ${name} ${literal(value)}` : ''))
      .join('');
    for (let tries = 1; ; tries++) {
      try {
        await connection.query(`CREATE DATABASE ${identifier(target.database)}${options}`);
        return true;
      } catch (error) {
        // The loser of a close race gets a unique violation, not "duplicate database".
        if (['42P04', '23505'].includes(codeOf(error))) return false;
        if (codeOf(error) !== '55006' || tries === 3) throw error;
        await sleep(Math.random() * 1000);
      }
    }
  },

  dropDatabase: (connection, name) => connection.query(`DROP DATABASE IF EXISTS ${identifier(name)}`),

  async open(connection, connections, settings) {
    const main = connection as PostgresConnection;
    if (main.parameters.has('crdb_version')) {
      throw new InputError(
        'This is CockroachDB, whose advisory locks do not keep a second runner out.',
        'Stay with sequelize-cli for it, and make sure that only one runs at a time.',
      );
    }
    const [server, tables] = await findTables(main, settings);
    const { historyKey } = settings.seedsOf
      ? (await findTables(main, { ...settings, ...settings.seedsOf }))[1]
      : tables;
    const isPooled =
      settings.pooler === 'auto' ? String(server.pid) !== main.handshakeId : settings.pooler === 'transaction';
    if (!isPooled) main.sessionId = String(server.pid);
    const lock = isPooled ? new PooledLock(main, historyKey, connections, server) : new SessionLock(main, historyKey);
    const driverFor = (connection: Connection): SessionDriver =>
      new (isPooled ? PooledSessionDriver : PostgresSessionDriver)(
        Object.assign(connection as PostgresConnection, { isBehindPooler: String(server.pid) !== main.handshakeId }),
        {
          ...{ settings, server, tables, lock },
          onMonitorConnection: connections.onMonitorConnection,
          isMain: connection === main,
        },
      );
    // Sequelize takes its type parsers from this library, so it is the project's copy, whatever its version.
    const library = (settings.target.projectDriver?.library ?? pg) as typeof pg;
    const pooler: Notice = {
      level: 'info',
      event: 'connect.pooler',
      message: 'Behind a pooler: a second connection holds the run lock',
    };
    return {
      main,
      library,
      librarySettings: settingsOf(library),
      version: server.version,
      readOnly: server.read_only,
      notices: () =>
        isPooled && settings.isTenantSchema
          ? Promise.reject(pooledTenant())
          : Promise.resolve(isPooled ? [pooler] : []),
      lock,
      tables,
      migrationsKey: historyKey,
      async loadAnalysis() {
        const nonVolatile = main.query(NON_VOLATILE_SQL).then(([row]) => row!.names as string[]);
        return (await import('./analysis')).loadAnalysis(nonVolatile);
      },
      hasTransactionalDdl: true,
      isImpatient: await isImpatient(main, server),
      sessionDriver: driverFor(main),
      async openSessionDriver() {
        const connection = await connections.open();
        // A pooler accepts the login at once, and makes the first query wait for a server connection. This query does
        // that waiting before the session is handed to the file.
        await connection.query('SELECT');
        return driverFor(connection);
      },
      isBusy,
      // The message is checked too, since a transaction that the file has made read-only gives the same code.
      isReadOnly: (error) => codeOf(error) === '25006' && /recovery/.test(messageOf(error)),
    };
  },
};

/**
 * A tenant's schema cannot be migrated behind a pooler. The guard that keeps a file out of the shared schema changes
 * the session's search path, which the pooler would hand on to the application.
 */
function pooledTenant(): InputError {
  return new InputError(
    "Tenants' schemas cannot be migrated through a pooler in transaction mode.",
    'Connect to the server itself. If the pooler is in session mode, set DB_POOLER=session.',
  );
}

/**
 * Finds the history and the journal. An afterConnect hook may set the search path that decides where they are. Behind a
 * pooler that setting must not stay, so the hooks run in a transaction that is rolled back.
 */
async function findTables(main: PostgresConnection, settings: Settings): Promise<[Server, PostgresTables]> {
  const hasHooks = afterConnectHooks(settings.sequelizeOptions).length > 0;
  if (hasHooks) await main.query('BEGIN').then(() => main.runHooks(settings));
  const server = await locate(main, settings);
  if (hasHooks) await main.query('ROLLBACK');
  return [server, new PostgresTables(main, settings, server)];
}

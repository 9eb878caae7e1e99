import mysql2 from 'mysql2';
import { codeOf, errnoOf, ignore, InputError, messageOf } from '../../base/errors';
import { isNetworkError } from '../../database/connect';
import type { Driver, Notice } from '../../database/engine';
import { isCertificateError, negotiateTls } from '../../database/tls-options';
import { analyze } from './analysis';
import { MysqlConnection } from './connection';
import { MysqlLock } from './lock';
import { identifier, MysqlTables } from './tables';
import { isBusy, type Login, MysqlSessionDriver } from './session-driver';

const DATABASE_EXISTS = 1007;
const UNKNOWN_DATABASE = 1049;
const ACCESS_DENIED = 1045;
const INSECURE_TRANSPORT = 3159;
// Errors that waiting may cure: too many connections (in all, or for this user), a shutdown, and offline_mode.
const PASSING = [1040, 1203, 1226, 1053, 3032];
// Errors for a write that is refused as read-only: by an option of the server's, for one table, or by InnoDB.
const READ_ONLY = [1290, 1836, 1036, 1874];

const GALERA: Notice = {
  level: 'warn',
  event: 'lock.local',
  message: 'This is a Galera cluster, where the run lock is local to one node. Point every runner at the same node.',
};

export const mysql: Driver = {
  connect: (settings, label, timeoutMs) =>
    negotiateTls(
      settings.target,
      (tls) => new MysqlConnection(settings, label, tls, timeoutMs).connect(),
      // An account that requires TLS denies a plain connection with the same error as for a wrong password.
      (error) =>
        codeOf(error).startsWith('HANDSHAKE_') ||
        (settings.target.tls.mode === 'allow' &&
          ([ACCESS_DENIED, INSECURE_TRANSPORT].includes(errnoOf(error)) || /public key/i.test(messageOf(error)))),
    ),

  whyRefused(error) {
    if (errnoOf(error) === UNKNOWN_DATABASE) return 'no-database';
    const isCutShort =
      codeOf(error) === 'PROTOCOL_CONNECTION_LOST' || /socket disconnected|ECONNRESET/.test(messageOf(error));
    if (isCutShort || isNetworkError(error) || PASSING.includes(errnoOf(error))) return 'not-yet';
    return /^(?:HANDSHAKE_|ERR_(?:SSL|OSSL))/.test(codeOf(error)) || isCertificateError(error) ? 'tls' : 'login';
  },

  maintenanceDatabases: [''],

  async createDatabase(connection, { target, charset, collate }) {
    const options =
      (charset ? ` CHARACTER SET ${identifier(charset)}` : '') + (collate ? ` COLLATE ${identifier(collate)}` : '');
    try {
      await connection.query(`CREATE DATABASE ${identifier(target.database)}${options}`);
      return true;
    } catch (error) {
      if (errnoOf(error) === DATABASE_EXISTS) return false;
      throw error;
    }
  },

  dropDatabase: (connection, name) => connection.query(`DROP DATABASE IF EXISTS ${identifier(name)}`),

  async open(connection, connections, settings) {
    const main = connection as MysqlConnection;
    const login = await main.identify<
      Login & { folds: number; read_only: number | string; innodb_read_only: number | string }
    >(
      `@@read_only AS read_only, @@innodb_read_only AS innodb_read_only, @@sql_mode AS sql_mode,
       @@character_set_client AS charset, @@collation_connection AS collation_name, @@lock_wait_timeout AS lock_wait,
       @@init_connect AS init_connect, @@max_allowed_packet AS max_packet, @@lower_case_table_names AS folds`,
    );
    const { version } = login;
    const tables = new MysqlTables(main, settings, Number(login.folds) === 1);
    const migrations = new MysqlTables(main, { ...settings, ...settings.seedsOf }, false);
    const lock = new MysqlLock(main, migrations.history, settings.target.database);
    const context = { settings, login, onMonitorConnection: connections.onMonitorConnection };
    // The limit keeps a read from waiting long for a history table that is locked.
    await main.query('SET lock_wait_timeout = 1');
    return {
      main,
      library: settings.target.projectDriver?.library ?? mysql2,
      version: version.replace(/^5\.5\.5-/, ''),
      readOnly: [login.read_only, login.innodb_read_only].some((value) => !['0', 'OFF'].includes(String(value))),
      async notices() {
        refuseLookalike(version);
        const [wsrep] = (await main.query("SHOW VARIABLES LIKE 'wsrep_on'").catch(ignore)) ?? [];
        return wsrep?.Value === 'ON' ? [GALERA] : [];
      },
      lock,
      tables,
      migrationsKey: migrations.historyKey,
      loadAnalysis: () => Promise.resolve(analyze),
      hasTransactionalDdl: false,
      sessionDriver: new MysqlSessionDriver(main, { ...context, lock }),
      async openSessionDriver() {
        const connection = (await connections.open()) as MysqlConnection;
        await connection.identify();
        return new MysqlSessionDriver(connection, context);
      },
      isBusy,
      isReadOnly: (error) => READ_ONLY.includes(errnoOf(error)) && /read.only/i.test(messageOf(error)),
    };
  },
};

/** Refuses servers that speak MySQL's protocol, but whose named locks cannot serve as the run lock. */
function refuseLookalike(version: string): void {
  const [, major, minor] = /TiDB-v(\d+)\.(\d+)/.exec(version) ?? [];
  const remedy = 'Stay with sequelize-cli for it, and make sure that only one runs at a time.';
  if (Number(major) * 100 + Number(minor) < 705) {
    throw new InputError(
      'This is TiDB before 7.5, which lacks functions that the run lock needs.',
      `Upgrade it. Or: ${remedy}`,
    );
  }
  if (/vitess|planetscale/i.test(version)) {
    throw new InputError('This is Vitess, which keeps a named lock on another connection than the work.', remedy);
  }
}

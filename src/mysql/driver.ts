import mysql2 from 'mysql2';
import { codeOf, errnoOf, ignore, messageOf } from '../base/errors';
import { isNetworkError } from '../database/connect';
import type { Driver, Notice } from '../database/engine';
import { isCertificateError, negotiateTls } from '../database/tls-options';
import { MysqlConnection } from './connection';
import { MysqlLock } from './lock';
import { identifier, MysqlTables } from './tables';
import { type Login, MysqlWork } from './work';

const DATABASE_EXISTS = 1007;
const UNKNOWN_DATABASE = 1049;
const ACCESS_DENIED = 1045;
const INSECURE_TRANSPORT = 3159;
// Too many connections, in all or for this user, and shutting down.
const PASSING = [1040, 1203, 1226, 1053];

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
      // An account that requires TLS denies a plain connection like a wrong password.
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

  async open(connection, connections, settings) {
    const main = connection as MysqlConnection;
    const [server] = await main.query<Login & { version: string; read_only: number | string; id: number }>(
      `SELECT VERSION() AS version, @@read_only AS read_only, CONNECTION_ID() AS id, @@sql_mode AS sql_mode,
              @@character_set_client AS charset, @@collation_connection AS collation_name`,
    );
    const { version, read_only, id } = server!;
    const tables = new MysqlTables(main, settings);
    const lock = new MysqlLock(main, tables.history, String(id));
    const work = new MysqlWork(main, settings, connections, lock, {
      ...server!,
      isMariadb: version.includes('MariaDB'),
    });
    // So that a read never waits for long on a locked history table.
    await main.query('SET lock_wait_timeout = 1');
    return {
      main,
      library: mysql2,
      version: version.replace(/^5\.5\.5-/, ''),
      readOnly: !['0', 'OFF'].includes(String(read_only)),
      async notices() {
        const [wsrep] = (await main.query("SHOW VARIABLES LIKE 'wsrep_on'").catch(ignore)) ?? [];
        return wsrep?.Value === 'ON' ? [GALERA] : [];
      },
      lock,
      tables,
      work,
    };
  },
};

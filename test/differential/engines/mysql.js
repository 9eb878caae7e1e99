const { mysqlStatements } = require('../../servers/client');
const { baseRows } = require('./base-rows');
const inUse = require('./mysql-in-use');

const mainTable = (name) => `
  CREATE TABLE ${name} (id int AUTO_INCREMENT PRIMARY KEY, name varchar(60) UNIQUE, amount int NOT NULL, hits int NOT NULL DEFAULT 0);
  ${baseRows(name)}`;

const BASE = `
  ${['accounts', 'orders'].map(mainTable).join('')}
  CREATE TABLE audit (id int AUTO_INCREMENT PRIMARY KEY, what varchar(200));
  CREATE TABLE notes (what varchar(200));
  CREATE TABLE seen (step varchar(60), what varchar(400));
  CREATE TABLE pinned AS SELECT 1 AS id;
  CREATE TABLE legacy (code int PRIMARY KEY) ENGINE = MyISAM;
  INSERT INTO legacy VALUES (1)`;

const CATALOGUE = `
  SHOW FULL TABLES;
  SELECT CONCAT_WS(' ', trigger_name, action_timing, event_manipulation, event_object_table, action_statement, sql_mode) AS line
    FROM information_schema.triggers WHERE event_object_schema = DATABASE();
  SELECT CONCAT_WS(' ', routine_type, routine_name, routine_definition, sql_mode) AS line
    FROM information_schema.routines WHERE routine_schema = DATABASE()`;
// The view `all_events` cannot be read after a file has stopped in the middle of a swap.
const LEFT_OUT = /^(SequelizeMeta|lockstep_|all_events$)/i;
const COUNTER = / AUTO_INCREMENT=\d+/;

const variable = (name, value) => [`SET GLOBAL ${name} = ${value}`, `SET GLOBAL ${name} = DEFAULT`];
const isolation = (level) => [level, 'REPEATABLE READ'].map((to) => `SET GLOBAL TRANSACTION ISOLATION LEVEL ${to}`);

/** MySQL has none for one database or user, so each is a pair that sets it for the server and takes it back. */
const defaults = {
  ansi: variable('sql_mode', "'ANSI_QUOTES,PIPES_AS_CONCAT,STRICT_ALL_TABLES'"),
  lenient: variable('sql_mode', "''"),
  noBackslashes: variable('sql_mode', "'NO_BACKSLASH_ESCAPES,STRICT_TRANS_TABLES'"),
  readCommitted: isolation('READ COMMITTED'),
  serializable: isolation('SERIALIZABLE'),
  stride: variable('auto_increment_increment', 3),
  myisam: variable('default_storage_engine', 'MyISAM'),
  lockWait: variable('lock_wait_timeout', 50),
};

async function setServerDefaults(admin, from, to) {
  if (from) await admin.query(defaults[from][1]);
  if (to) await admin.query(defaults[to][0]);
}

/**
 * Beside other sessions' schema changes, MariaDB now and then leaves the backup of a table's triggers in the database's
 * folder. It then drops the tables, but cannot drop the database itself.
 */
async function dropDatabase(admin, database) {
  try {
    await admin.query(`DROP DATABASE IF EXISTS ${database}`);
  } catch (error) {
    if (error.code !== 'ER_DB_DROP_RMDIR') throw error;
    const routines = await admin.query(
      `SELECT routine_type AS type, routine_name AS name FROM information_schema.routines WHERE routine_schema = '${database}'`,
    );
    for (const { type, name } of routines) await admin.query(`DROP ${type} ${database}.${name}`);
  }
}

async function reset(admin, database, { isInUse }) {
  const schema = isInUse ? `${BASE}; ${inUse.schema}` : BASE;
  await dropDatabase(admin, database);
  await admin.query(`CREATE DATABASE IF NOT EXISTS ${database}; USE ${database}; ${schema}`);
}

async function read(admin) {
  const [listed, ...programs] = await admin.query(CATALOGUE);
  const tables = listed.map((row) => Object.values(row)[0]).filter((name) => !LEFT_OUT.test(name));
  const answers = await admin.query(tables.map((name) => `SHOW CREATE TABLE ${name}; SELECT * FROM ${name}`).join(';'));
  const definitions = tables.map((_, at) => Object.values(answers[2 * at][0])[1]);
  return {
    schema: [
      ...tables.flatMap((name, at) =>
        definitions[at]
          .replace(COUNTER, '')
          .split(/,?\n/)
          .map((line, position) => `${name} ${position} ${line.trim()}`),
      ),
      ...programs.flat().map(({ line }) => line),
    ],
    counters: tables.map((name, at) => name + (COUNTER.exec(definitions[at]) ?? '')),
    rows: tables.flatMap((table, at) => answers[2 * at + 1].map((row) => ({ table, row }))),
  };
}

module.exports = {
  defaults,
  inUse,
  setServerDefaults,
  reset,
  read,
  dialectOptions: { multipleStatements: true },
  // Spelt out, because the server's defaults may be odd when a connection is made.
  prepareSession: `SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED;
    SET sql_mode = 'STRICT_ALL_TABLES', auto_increment_increment = 1, default_storage_engine = InnoDB`,
  enter: (database) => `USE ${database}`,
  dropDatabase,
  holds: {
    table: 'BEGIN; SELECT 1 FROM accounts',
    row: 'BEGIN; SELECT 1 FROM accounts WHERE id = 1 FOR UPDATE',
    writes: 'LOCK TABLES accounts READ',
  },
  release: 'ROLLBACK; UNLOCK TABLES',
  // Not innodb_trx, which is never refreshed while it is polled. Any statement that lingers counts as waiting.
  async waiters(client) {
    const [{ name }] = await client.query('SELECT DATABASE() AS name');
    return (await mysqlStatements(client, name)).map(({ Id, Info }) => [Id, Info]);
  },
  ddlLockTimeoutMs: 1000,
  holdMs: 1400,
};

// For tests in which an application uses the database while a file runs.
const { until } = require('.');

const USERS = `CREATE TABLE users (id int PRIMARY KEY, name varchar(30)); INSERT INTO users VALUES (1, 'a'), (2, 'b');
  CREATE TABLE orders (id int)`;
const ADD_COLUMN = `await q.addColumn('users', 'n', S.INTEGER);`;
const FAIL = `throw new Error('boom');`;
/** A statement that steps out of a table's queue then does so long before its wait would be logged. */
const SHORT_TRIES = { MIGRATE_DDL_LOCK_TIMEOUT: '100ms' };

/** The JavaScript that sends these queries, one after another. */
const send = (...queries) => queries.map((text) => `await sql(${JSON.stringify(text)});`).join('\n');
const pause = (ms) => `await new Promise((resolve) => setTimeout(resolve, ${ms}));`;
const rowsUpTo = (count) => Array.from({ length: count }, (_, at) => `(${at + 1})`).join();

/** An app whose database has tables before the run begins. */
async function appWith(engine, setUp, files) {
  const app = await engine.app(files);
  await app.query(setUp);
  return app;
}

/** A session that fails, and does not hang, if a lock keeps it waiting for so long. */
async function impatientSession(app, seconds = 1) {
  const session = await app.session();
  await session.query(
    app.isPostgres
      ? `SET lock_timeout = '${seconds}s'`
      : `SET lock_wait_timeout = ${seconds}, innodb_lock_wait_timeout = ${seconds}`,
  );
  return session;
}

/** A session that has sent this in a transaction, and keeps its locks until it commits. */
async function holding(app, sql) {
  const session = await app.session();
  await session.query(`BEGIN; ${sql}`);
  return session;
}

function untilSession(app, condition) {
  const sessions = `SELECT 1 FROM pg_stat_activity WHERE datname = current_database() AND ${condition}`;
  return until(async () => (await app.values(sessions)).length, `a session with ${condition}`);
}

/** PostgreSQL only. */
const untilBlocked = (app, text = '') => untilSession(app, `wait_event_type = 'Lock' AND query LIKE '%${text}%'`);

// The function on MySQL reads no table, because a write there would lock the rows that it had read.
const SLOW = {
  postgres: {
    define: `CREATE SEQUENCE go; GRANT SELECT ON go TO PUBLIC;
      CREATE FUNCTION stall() RETURNS boolean LANGUAGE plpgsql AS $$
        BEGIN WHILE NOT (SELECT is_called FROM go) LOOP PERFORM pg_sleep(0.02); END LOOP; RETURN true; END $$`,
    untilCalled: (app) => untilSession(app, "wait_event = 'PgSleep'"),
    end: "SELECT nextval('go')",
  },
  mysql: {
    define: `DO GET_LOCK(DATABASE(), 0);
      CREATE FUNCTION stall() RETURNS boolean NO SQL
        BEGIN WHILE IS_USED_LOCK(DATABASE()) DO DO SLEEP(0.02); END WHILE; RETURN true; END`,
    untilCalled: (app) =>
      until(async () =>
        (await app.query('SHOW PROCESSLIST')).some(({ db, State }) => db === app.database && State === 'User sleep'),
      ),
    end: 'DO RELEASE_LOCK(DATABASE())',
  },
};

/**
 * Runs the app's files, which call `stall()` in a statement. That statement cannot end until `meanwhile` has, so the
 * order of events does not depend on a clock.
 */
async function runAround(app, meanwhile, env) {
  const slow = SLOW[app.server.dialect];
  await app.query(slow.define);
  const runner = app.start('', env);
  await slow.untilCalled(app);
  await meanwhile().finally(() => app.query(slow.end));
  return runner.done;
}

module.exports = {
  ADD_COLUMN,
  appWith,
  FAIL,
  holding,
  impatientSession,
  pause,
  rowsUpTo,
  runAround,
  send,
  SHORT_TRIES,
  untilBlocked,
  USERS,
};

const SETTINGS =
  `SELECT current_setting('work_mem') AS memory, current_setting('search_path') AS path, current_user AS who,
  current_setting('statement_timeout') AS patience, current_setting('TimeZone') AS zone,
  coalesce(current_setting('app.flag', true), '') AS flag`.replace(/\s+/g, ' ');

const log = (what) => `INSERT INTO audit (what) VALUES (${what})`;
const insert = (table, name) => `INSERT INTO ${table} (name, amount) VALUES ('${name}', 1)`;
const block = (body) => `DO $$ BEGIN ${body} END $$`;
const routine = (name, returns, body) =>
  `CREATE FUNCTION ${name}() RETURNS ${returns} LANGUAGE plpgsql AS $$ BEGIN ${body} END $$`;
const procedure = (name, body) => `CREATE PROCEDURE ${name}() LANGUAGE plpgsql AS $$ BEGIN ${body} END $$`;
const swallowing = (statement) => `${statement}; EXCEPTION WHEN others THEN ${log('SQLSTATE')};`;
const batches = (table, name) =>
  `FOR i IN 1..3 LOOP ${log(`'${name} ' || i`)}; UPDATE ${table} SET amount = amount + 1 WHERE id = 4 - i; COMMIT; END LOOP;`;
const localSetting = (pick) =>
  pick("work_mem = '7MB'", "app.flag = 'local'", 'search_path = tenant, public', "statement_timeout = '77s'");

const loggingTrigger = ({ run, table, name }) => [
  run(routine(name, 'trigger', `${log(`'${name} saw ' || coalesce(NEW.name, '')`)}; RETURN NEW;`)),
  run(`CREATE TRIGGER ${name} AFTER INSERT ON ${table} FOR EACH ROW EXECUTE FUNCTION ${name}()`),
];
const deferredKey = ({ run, name }, initially = 'DEFERRED') =>
  run(`CREATE TABLE ${name} (code int PRIMARY KEY, parent int REFERENCES ${name} DEFERRABLE INITIALLY ${initially})`);
const deferredTrigger = ({ run, name }, body) => [
  run(`CREATE TABLE ${name} (code int)`),
  run(routine(name, 'trigger', `${body}; RETURN NULL;`)),
  run(
    `CREATE CONSTRAINT TRIGGER ${name} AFTER INSERT ON ${name} INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION ${name}()`,
  ),
];

const simple = {
  validateLater: ({ run, table, name }) => [
    run(`ALTER TABLE ${table} ADD CONSTRAINT ${name} CHECK (amount >= 0) NOT VALID`),
    run(`ALTER TABLE ${table} VALIDATE CONSTRAINT ${name}`),
  ],
  returning: ({ seeId, table, name }) => seeId(`${insert(table, name)} RETURNING id`),
  upsert: ({ run, table }) => run(`${insert(table, 'first')} ON CONFLICT (name) DO UPDATE SET amount = 42`),
  comment: ({ run, table, name }) => run(`COMMENT ON TABLE ${table} IS '${name}; COMMIT'`),
  analyze: ({ run, table }) => run(`ANALYZE ${table}`),
};

const anywhere = {
  settings: ({ see }) => see(SETTINGS),
  isolation: ({ see, pick }) =>
    see(pick('SHOW transaction_isolation', "SELECT current_setting('transaction_isolation')")),
  backslash: ({ run }) => run(log("'a\\\\b'")),
  writingCte: ({ run, table }) =>
    run(
      `WITH changed AS (UPDATE ${table} SET amount = amount + 1 WHERE id = 1 RETURNING name) INSERT INTO audit (what) SELECT name FROM changed`,
    ),
  writingFunction: ({ run, see, table, name }) => [
    run(routine(name, 'int', `${log(`'${name}'`)}; UPDATE ${table} SET amount = amount + 1 WHERE id = 1; RETURN 1;`)),
    see(`SELECT ${name}()`),
  ],
  sequence: ({ run, seeId, name }) => [run(`CREATE SEQUENCE ${name}`), seeId(`SELECT nextval('${name}')`)],
  drawId: ({ seeId }) => seeId("SELECT nextval('audit_id_seq')"),
  lastId: ({ run, seeId, name, pick }) => [
    run(log(`'${name}'`)),
    seeId(pick('SELECT lastval()', "SELECT currval('audit_id_seq')")),
  ],
  materializedView: ({ run, name }) => [
    run(`CREATE MATERIALIZED VIEW ${name} AS SELECT count(*) AS n FROM audit`),
    run(log(`'${name}'`)),
    run(`REFRESH MATERIALIZED VIEW ${name}`),
  ],
  trigger: (step) => [loggingTrigger(step), step.run(insert(step.table, step.name))],

  handlerAroundAlter: ({ run, table, name }) => run(block(swallowing(`ALTER TABLE ${table} ADD ${name} int`))),
  handlerAroundUpdate: ({ run, table }) =>
    run(block(swallowing(`UPDATE ${table} SET amount = amount + 4 WHERE id = 1`))),
  handlerAroundDuplicate: ({ run, table }) => run(block(swallowing(insert(table, 'first')))),
  handlerInFunction: ({ run, table, name }) => [
    run(routine(name, 'void', swallowing(`ALTER TABLE ${table} ADD ${name} int`))),
    run(`SELECT ${name}()`),
  ],
  handlerInTrigger: ({ run, table, name }) => [
    run(`CREATE TABLE ${name} (code int)`),
    run(
      routine(name, 'trigger', `BEGIN ${swallowing(`UPDATE ${table} SET amount = 77 WHERE id = 1`)} END; RETURN NULL;`),
    ),
    run(`CREATE TRIGGER ${name} AFTER INSERT ON ${name} FOR EACH ROW EXECUTE FUNCTION ${name}()`),
    run(`INSERT INTO ${name} VALUES (1)`),
  ],

  setLocal: ({ run, see, pick }) => [run(`SET LOCAL ${localSetting(pick)}`), see(SETTINGS)],
  setLocalWithStatement: ({ run, see, pick, name }) => [
    run(`SET LOCAL ${localSetting(pick)}; ${log("current_setting('work_mem')")}`),
    run(insert('accounts', name)),
    see(SETTINGS),
  ],
  setLocalInBlock: ({ run, see, pick }) => [
    run(block(pick("SET LOCAL work_mem = '9MB';", "EXECUTE 'SET LO' || 'CAL app.flag = built';"))),
    see(SETTINGS),
  ],
  setLocalInFunction: ({ run, see, name, pick }) => [
    run(routine(name, 'void', `PERFORM set_config(${pick("'work_mem', '6MB'", "'app.flag', 'hidden'")}, true);`)),
    run(`SELECT ${name}()`),
    see(SETTINGS),
  ],
  setConfigLocal: ({ run, see, pick }) => [
    run(`SELECT set_config(${pick("'app.flag', 'config'", "'search_path', 'tenant, public'")}, true)`),
    see(SETTINGS),
  ],
  triggersOffLocally: (step) => [
    loggingTrigger(step),
    step.run(`SET LOCAL session_replication_role = replica; ${insert(step.table, `${step.name}a`)}`),
    step.run(insert(step.table, `${step.name}b`)),
  ],
  localLockTimeout: ({ run }) => run("SET LOCAL lock_timeout = '40s'"),

  temporaryTable: ({ run, table, name }) => [
    run(`CREATE TEMP TABLE ${name} AS SELECT name FROM ${table} WHERE id IN (1, 2)`),
    run(`INSERT INTO audit (what) SELECT name FROM ${name} ORDER BY name`),
  ],
  onCommitDrop: ({ run, see, name, pick }) => [
    run(pick(String, (text) => block(`${text};`))(`CREATE TEMP TABLE ${name} (code int) ON COMMIT DROP`)),
    see(`SELECT to_regclass('${name}') IS NULL`),
  ],
  onCommitDeleteRows: ({ run, see, name }) => [
    run(`CREATE TEMP TABLE ${name} (code int) ON COMMIT DELETE ROWS`),
    run(`INSERT INTO ${name} VALUES (1)`),
    see(`SELECT count(*) FROM ${name}`),
  ],
  prepared: ({ run, table, name }) => [
    run(`PREPARE ${name} (int) AS UPDATE ${table} SET amount = amount + $1 WHERE id = 1`),
    run(`EXECUTE ${name} (6)`),
    run(`DEALLOCATE ${name}`),
  ],
  heldCursor: ({ run, see, name }) => [
    run(`DECLARE ${name} CURSOR WITH HOLD FOR SELECT what FROM audit ORDER BY id`),
    see(`FETCH 1 FROM ${name}`),
    run(`CLOSE ${name}`),
  ],
  advisoryLock: ({ run, see, number, pick }) => [
    run(`SELECT ${pick('pg_advisory_xact_lock', 'pg_try_advisory_xact_lock')}(7, ${number})`),
    see(
      `SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND classid = 7 AND objid = ${number} AND pid = pg_backend_pid()`,
    ),
  ],
  sessionAdvisoryLock: ({ run, see, number }) => [
    run(`SELECT pg_advisory_lock(8, ${number})`),
    see(`SELECT pg_advisory_unlock(8, ${number})`),
  ],

  deferredEffect: (step) => [
    deferredTrigger(step, log(`'${step.name} deferred'`)),
    step.run(`INSERT INTO ${step.name} VALUES (1)`),
    step.see('SELECT count(*) FROM audit'),
  ],
  deferredUpdate: (step) => [
    deferredTrigger(step, `UPDATE ${step.table} SET amount = amount * 2 WHERE id = 1`),
    step.run(`INSERT INTO ${step.name} VALUES (1)`),
  ],
  deferredKeyMet: (step) => [deferredKey(step), step.run(`INSERT INTO ${step.name} VALUES (1, 2), (2, NULL)`)],

  clockMoves: ({ note, read, pause, pick }) => {
    const clock = read(
      `SELECT ${pick('now()', 'CURRENT_TIMESTAMP', 'transaction_timestamp()', 'LOCALTIMESTAMP')}::text AS at`,
    );
    return `{ const [before] = ${clock}; ${pause(3)} ${note(`before.at === (${clock})[0].at`)} }`;
  },
  clockInDefault: ({ run, see, pause, name, pick }) => [
    run(`CREATE TABLE ${name} (code int, at timestamptz DEFAULT ${pick('now()', 'CURRENT_TIMESTAMP')})`),
    // This ends the shared transaction, in which such a default is meant to stand still.
    run(`ANALYZE ${name}`),
    run(`INSERT INTO ${name} (code) VALUES (1)`),
    pause(3),
    run(`INSERT INTO ${name} (code) VALUES (2)`),
    see(`SELECT count(DISTINCT at) FROM ${name}`),
    run(`ALTER TABLE ${name} DROP at`),
  ],
  transactionId: ({ note, read }) => {
    const id = read('SELECT txid_current()::text AS id');
    return note(`(${id})[0].id === (${id})[0].id`);
  },
};

const outside = {
  concurrentIndex: ({ call, table, name }) =>
    call('addIndex', `'${table}', ['amount']`, `name: '${name}', concurrently: true`),
  concurrentDrop: ({ run, table, name }) => [
    run(`CREATE INDEX ${name} ON ${table} (amount)`),
    run(`DROP INDEX CONCURRENTLY ${name}`),
  ],
  maintenance: ({ run, table, pick }) =>
    run(pick(`VACUUM ${table}`, `VACUUM FULL ${table}`, `REINDEX TABLE CONCURRENTLY ${table}`)),
  caughtVacuum: ({ attempt, run, table }) => attempt(run(`VACUUM ANALYZE ${table}`)),
  discard: ({ run, pick }) => run(pick('DISCARD PLANS', 'DISCARD TEMP', 'DISCARD SEQUENCES')),

  committingBlock: ({ run, table, name }) => run(block(batches(table, name))),
  committingProcedure: ({ run, table, name }) => [run(procedure(name, batches(table, name))), run(`CALL ${name}()`)],
  committingBehindBlock: ({ run, table, name }) => [
    run(procedure(name, batches(table, name))),
    run(block(`CALL ${name}();`)),
  ],
  rollingBackBlock: ({ run, name }) => run(block(`${log(`'${name} lost'`)}; ROLLBACK; ${log(`'${name} kept'`)};`)),

  newEnumValue: ({ run, name, pick }) => [
    run(`ALTER TYPE mood ADD VALUE '${name}'`),
    run(pick(String, (text) => block(swallowing(text)))(log(`'${name}'::mood::text`))),
  ],
  enumRange: ({ run, see, name }) => [
    run(`ALTER TYPE mood ADD VALUE '${name}'`),
    see('SELECT enum_range(NULL::mood)::text'),
  ],

  caughtDeferredKey: (step) => [
    deferredKey(step),
    step.attempt(step.run(`INSERT INTO ${step.name} VALUES (1, 2)`)),
    step.run(`INSERT INTO ${step.name} VALUES (2, NULL)`),
  ],
  alterAfterDeferred: (step) => [
    deferredKey(step),
    step.run(`INSERT INTO ${step.name} VALUES (1, 1)`),
    step.run(step.pick(String, (text) => block(swallowing(text)))(`ALTER TABLE ${step.name} ADD extra int`)),
  ],
  setConstraints: (step) => [
    deferredKey(step, 'IMMEDIATE'),
    step.run('SET CONSTRAINTS ALL DEFERRED'),
    step.attempt(step.run(`INSERT INTO ${step.name} VALUES (1, 2)`)),
    step.run(`INSERT INTO ${step.name} VALUES (2, NULL)`),
  ],
  constraintsImmediate: (step) => [
    deferredKey(step),
    step.run('SET CONSTRAINTS ALL IMMEDIATE'),
    step.attempt(step.run(`INSERT INTO ${step.name} VALUES (1, 2); INSERT INTO ${step.name} VALUES (2, NULL)`)),
  ],

  cursorFromFunction: ({ attempt, run, name }) => [
    run(block(`DECLARE found refcursor := '${name}'; BEGIN OPEN found FOR SELECT 1; END;`)),
    attempt(run(`FETCH 1 FROM ${name}`)),
  ],
  straySetTransaction: ({ attempt, run, name, pick }) => [
    attempt(run(`SET TRANSACTION ${pick('READ ONLY', 'ISOLATION LEVEL SERIALIZABLE')}`)),
    run(log(`'${name}'`)),
  ],
  isolationInOneQuery: ({ run }) =>
    run(`SET TRANSACTION ISOLATION LEVEL REPEATABLE READ; ${log("current_setting('transaction_isolation')")}`),
  localRole: ({ run, see }) => [run(`SET LOCAL ROLE pg_database_owner; ${log('current_user')}`), see(SETTINGS)],
  shadowingTable: ({ run, table, name }) => [
    run(`CREATE TEMP TABLE ${table} (name text, amount int)`),
    run(insert(table, name)),
    run(`DROP TABLE pg_temp.${table}`),
  ],
  ownLockTimeout: ({ attempt, run, see, name }) => [
    run("SET lock_timeout = '20ms'"),
    see('SHOW lock_timeout'),
    attempt(run(`ALTER TABLE pinned ADD ${name} int`)),
    run('RESET lock_timeout'),
  ],
  ownStatementTimeout: ({ attempt, run }) => attempt(run("SET LOCAL statement_timeout = '20ms'; SELECT pg_sleep(5)")),
  localTimeoutThenCaught: ({ attempt, call, table, name }) => [
    `await sequelize.transaction((transaction) => sequelize.query("SET LOCAL lock_timeout = '40s'", { transaction }));`,
    attempt(call('addColumn', `'${table}', '${name}', Sequelize.INTEGER`)),
  ],
};

const inside = {
  lockTable: ({ run, table, pick }) => run(`LOCK TABLE ${table} IN ${pick('SHARE', 'ACCESS EXCLUSIVE')} MODE`),
  cursor: ({ run, see, name }) => [
    run(`DECLARE ${name} CURSOR FOR SELECT what FROM audit ORDER BY id`),
    see(`FETCH 1 FROM ${name}`),
    run(`CLOSE ${name}`),
  ],
  deferredKeyMetLater: (step) => [
    deferredKey(step, 'IMMEDIATE'),
    step.run('SET CONSTRAINTS ALL DEFERRED'),
    step.run(`INSERT INTO ${step.name} VALUES (1, 2)`),
    step.run(`INSERT INTO ${step.name} VALUES (2, NULL)`),
  ],
};

const failing = {
  raise: ({ run, name }) => run(block(`${log(`'${name}'`)}; RAISE EXCEPTION 'no';`)),
  raiseAfterCommit: ({ run, name }) => run(block(`${log(`'${name}'`)}; COMMIT; RAISE EXCEPTION 'no';`)),
  deferredKeyBroken: (step) => [deferredKey(step), step.run(`INSERT INTO ${step.name} VALUES (1, 2)`)],
  deferredKeyMetTooLate: (step) => [
    deferredKey(step),
    step.run(`INSERT INTO ${step.name} VALUES (1, 2)`),
    step.run(`INSERT INTO ${step.name} VALUES (2, NULL)`),
  ],
};

/** These make sense only as a file's end: if one were caught, its invalid index would trip up later steps. */
const fatal = {
  duplicatesInConcurrentIndex: ({ run, table, name }) =>
    run(`CREATE UNIQUE INDEX CONCURRENTLY ${name} ON ${table} ((amount * 0))`),
};

/** Only at a case's end. Sequelize drops the connection, and may then spread a raw transaction over two new ones. */
const last = {
  caughtDeferredAtCommit: (step) => [
    deferredKey(step),
    step.attempt(
      `await sequelize.transaction((transaction) => sequelize.query('INSERT INTO ${step.name} VALUES (1, 2)', { transaction }));`,
    ),
  ],
};

const slow = {
  slowUpdate: ({ run, table }) =>
    run(`UPDATE ${table} SET amount = amount + 1 FROM (SELECT pg_sleep(1.5)) AS slowly WHERE id = 2`),
  slowInsert: ({ run, name }) =>
    run(`INSERT INTO audit (what) SELECT '${name}' || n || pg_sleep(0.5) FROM generate_series(1, 3) AS n`),
  slowHandler: ({ run, name }) => run(block(swallowing(`${log(`'${name}'`)}; PERFORM pg_sleep(1.5)`))),
};

/** Session state, as the statements that set it and take it back. */
const sessions = {
  searchPath: ['SET search_path TO tenant, public', 'RESET search_path'],
  searchPathByFunction: ["SELECT set_config('search_path', 'tenant, public', false)", 'RESET search_path'],
  searchPathInBlock: [block('SET search_path TO tenant, public;'), 'RESET search_path'],
  customSetting: ["SET app.flag = 'session'", 'RESET app.flag'],
  memory: ["SET SESSION work_mem = '11MB'", 'SET work_mem TO DEFAULT'],
  noStatementTimeout: ['SET statement_timeout = 0', 'RESET statement_timeout'],
  longLockTimeout: ["SET lock_timeout = '45s'", 'RESET lock_timeout'],
  timeZone: ["SET TIME ZONE 'Asia/Tokyo'", "SET TIME ZONE INTERVAL '+00:00' HOUR TO MINUTE"],
  triggersOff: ['SET session_replication_role = replica', 'SET session_replication_role = DEFAULT'],
  sessionIsolation: [
    'SET SESSION CHARACTERISTICS AS TRANSACTION ISOLATION LEVEL REPEATABLE READ',
    'RESET default_transaction_isolation',
  ],
  role: ['SET ROLE pg_database_owner', 'RESET ROLE'],
};

module.exports = {
  groups: { simple, anywhere, outside, inside, failing, fatal, last, slow },
  sessions,
  settingsQuery: SETTINGS,
  rawTransactions: [['BEGIN'], ['START TRANSACTION'], ['BEGIN ISOLATION LEVEL SERIALIZABLE']],
};

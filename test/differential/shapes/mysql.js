// All of these are valid on both MySQL 8 and MariaDB 10.11.
const SETTINGS =
  `SELECT @@sql_mode AS mode, @@foreign_key_checks AS checks, @@time_zone AS zone, @@autocommit AS commits,
  @@auto_increment_increment AS stride, @@group_concat_max_len AS length, @flag AS flag`.replace(/\s+/g, ' ');

const log = (what) => `INSERT INTO audit (what) VALUES (${what})`;
const insert = (table, name) => `INSERT INTO ${table} (name, amount) VALUES ('${name}', 1)`;
const bump = (table) => `UPDATE ${table} SET amount = amount + 1 WHERE id = 1`;
const handler = (kind) => `DECLARE ${kind} HANDLER FOR SQLEXCEPTION ${log("'handled'")};`;
const called = ({ run, name }, body) => [run(`CREATE PROCEDURE ${name}() BEGIN ${body} END`), run(`CALL ${name}()`)];
const myisamTable = ({ run, name }) =>
  run(`CREATE TABLE ${name} (id int AUTO_INCREMENT PRIMARY KEY, code int UNIQUE) ENGINE = MyISAM`);

const simple = {
  upsert: ({ run, table }) => run(`${insert(table, 'first')} ON DUPLICATE KEY UPDATE amount = 42`),
  insertIgnore: ({ run, table }) => run(`INSERT IGNORE INTO ${table} (name, amount) VALUES ('first', 1)`),
  copyingAlter: ({ run, table, name }) => run(`ALTER TABLE ${table} ADD ${name} int, ALGORITHM = COPY`),
  versionedComment: ({ run, table, name }) => run(`/*!50001 ALTER TABLE ${table} ADD ${name} int */`),
  // A lock timeout comes back from these as a row, not as an error.
  maintenance: ({ note, read, table, pick }) =>
    note(`(${read(`${pick('OPTIMIZE', 'ANALYZE')} TABLE ${table}`)}).map((row) => row.Msg_type)`),
};

const anywhere = {
  settings: ({ see }) => see(SETTINGS),
  isolation: ({ see }) => see("SHOW VARIABLES WHERE Variable_name IN ('tx_isolation', 'transaction_isolation')"),
  backslash: ({ run }) => run(log("'a\\\\b'")),
  lastId: ({ run, seeId, table, name }) => [run(insert(table, name)), seeId('SELECT LAST_INSERT_ID() AS id')],
  lastIdAfterAlter: ({ run, table, name }) => [
    run(log(`'${name}'`)),
    run(`ALTER TABLE ${table} ADD ${name} int`),
    run(log("CONCAT('after ', LAST_INSERT_ID())")),
  ],
  rowCount: ({ run, see, table }) => [
    run(`UPDATE ${table} SET amount = amount + 1 WHERE id IN (1, 2)`),
    see('SELECT ROW_COUNT() AS n'),
  ],
  rowCountInWrite: ({ run, table }) => [run(bump(table)), run(log('ROW_COUNT()'))],
  foundRows: ({ run, see, table }) => [
    run(`SELECT SQL_CALC_FOUND_ROWS id FROM ${table} WHERE id > 0 LIMIT 1`),
    see('SELECT FOUND_ROWS() AS n'),
  ],
  warnings: ({ run, see, table }) => [
    run(`INSERT IGNORE INTO ${table} (name, amount) VALUES ('first', 1)`),
    see('SELECT @@warning_count AS n'),
  ],
  userVariable: ({ run, table, name }) => [
    run(`SELECT COUNT(*) INTO @${name} FROM ${table} WHERE id > 0`),
    run(log(`@${name}`)),
  ],
  countingVariable: ({ run, see, table, name }) => [
    run(`SET @${name} = 0`),
    run(`UPDATE ${table} SET amount = (@${name} := @${name} + 1) WHERE id > 0 ORDER BY id DESC`),
    see(`SELECT @${name} AS n`),
  ],
  prepared: ({ run, table, name, pick }) => [
    run(`PREPARE ${name} FROM '${pick(`ALTER TABLE ${table} ADD ${name} int`, bump(table))}'`),
    run(`EXECUTE ${name}`),
    run(`DEALLOCATE PREPARE ${name}`),
  ],
  preparedInOneQuery: ({ run, table, name }) =>
    run(`SET @${name} = 'ALTER TABLE ${table} ADD ${name} int'; PREPARE ${name} FROM @${name}; EXECUTE ${name}`),
  temporaryTable: ({ run, table, name }) => [
    run(`CREATE TEMPORARY TABLE ${name} AS SELECT name FROM ${table} WHERE id IN (1, 2)`),
    run(`INSERT INTO audit (what) SELECT name FROM ${name} ORDER BY name`),
  ],
  namedLock: ({ run, see, name }) => [
    run(`SELECT GET_LOCK(CONCAT(DATABASE(), '${name}'), 10)`),
    see(`SELECT RELEASE_LOCK(CONCAT(DATABASE(), '${name}')) AS released`),
  ],
  trigger: ({ run, table, name }) => [
    run(`CREATE TRIGGER ${name} AFTER INSERT ON ${table} FOR EACH ROW ${log(`CONCAT('${name} saw ', NEW.name)`)}`),
    run(insert(table, name)),
  ],
  procedure: (step) => called(step, `${log(`'${step.name}'`)}; ${bump(step.table)};`),
  handlerAroundAlter: (step) =>
    called(step, `${handler(step.pick('CONTINUE', 'EXIT'))} ALTER TABLE ${step.table} ADD ${step.name} int;`),
  handlerAroundUpdate: (step) => called(step, `${handler('CONTINUE')} ${bump(step.table)};`),
  handlerAroundDuplicate: (step) => called(step, `${handler('CONTINUE')} ${insert(step.table, 'first')};`),
  handlerInFunction: ({ run, see, table, name }) => [
    run(
      `CREATE FUNCTION ${name}() RETURNS int DETERMINISTIC BEGIN ${handler('CONTINUE')} ${bump(table)}; RETURN 1; END`,
    ),
    see(`SELECT ${name}() AS n`),
  ],
  handlerInTrigger: ({ run, table, name }) => [
    run(`CREATE TABLE ${name} (code int)`),
    run(`CREATE TRIGGER ${name} AFTER INSERT ON ${name} FOR EACH ROW BEGIN ${handler('CONTINUE')} ${bump(table)}; END`),
    run(`INSERT INTO ${name} VALUES (1)`),
  ],
  myisamThenWait: (step) => [
    myisamTable(step),
    step.run(
      `INSERT INTO ${step.name} (code) SELECT id FROM ${step.table} WHERE id IN (1, 2) ORDER BY id DESC FOR UPDATE`,
    ),
  ],
  clockMoves: ({ note, read, pause }) => {
    const clock = read('SELECT CAST(NOW(6) AS CHAR) AS moment');
    return `{ const [before] = ${clock}; ${pause(3)} ${note(`before.moment === (${clock})[0].moment`)} }`;
  },
};

const outside = {
  straySavepoint: ({ attempt, run, name }) => [
    attempt(run(`SAVEPOINT ${name}`)),
    run(`INSERT INTO audit (what) VALUES ('${name}')`),
    attempt(run(`ROLLBACK TO SAVEPOINT ${name}`)),
  ],
  lockTables: ({ run, table, name }) => [
    run(`LOCK TABLES ${table} WRITE, audit WRITE`),
    `try { ${run(insert(table, name))} } finally { ${run('UNLOCK TABLES')} }`,
  ],
  caughtUnlockedTable: ({ attempt, run, table }) => [
    run(`LOCK TABLES ${table} READ`),
    attempt(run('SELECT COUNT(*) FROM notes')),
    run('UNLOCK TABLES'),
  ],
  committingProcedure: (step) =>
    called(step, `START TRANSACTION; ${log(`'${step.name}'`)}; COMMIT; ${bump(step.table)};`),
  caughtMyisamDuplicate: (step) => [
    myisamTable(step),
    step.attempt(step.run(`INSERT INTO ${step.name} (code) VALUES (1), (2), (1)`)),
  ],
  caughtTruncation: ({ attempt, run }) => attempt(run(log("REPEAT('x', 300)"))),
  caughtDropOfTwo: ({ attempt, run, name }) => [
    run(`CREATE TABLE ${name} (code int)`),
    attempt(run(`DROP TABLE ${name}, missing`)),
  ],
  nextTransactionReadOnly: ({ attempt, run, name }) => [
    run('SET TRANSACTION READ ONLY'),
    run('START TRANSACTION'),
    attempt(run(log(`'${name}'`))),
    run('COMMIT'),
  ],
};

const failing = {
  signal: (step) => called(step, `${log(`'${step.name}'`)}; SIGNAL SQLSTATE '45000';`),
  myisamDuplicate: (step) => [myisamTable(step), step.run(`INSERT INTO ${step.name} (code) VALUES (1), (2), (1)`)],
  halfOfMyisamInsert: ({ run }) => run('INSERT INTO legacy (code) VALUES (2), (1)'),
  dropOfTwo: ({ run }) => run('DROP TABLE legacy, missing'),
  syntaxErrorInSecond: ({ run, name }) => run(`${log(`'${name}'`)}; SELEC 1`),
};

const slow = {
  slowInsert: ({ run, name }) => run(log(`CONCAT('${name}', SLEEP(1.5))`)),
};

/** Session state, as the statements that set it and take it back. */
const sessions = {
  lenientMode: ["SET @old_mode = @@sql_mode, SESSION sql_mode = ''", 'SET SESSION sql_mode = @old_mode'],
  noKeyChecks: ['SET FOREIGN_KEY_CHECKS = 0', 'SET FOREIGN_KEY_CHECKS = 1'],
  stride: ['SET auto_increment_increment = 5', 'SET auto_increment_increment = DEFAULT'],
  timeZone: ["SET time_zone = '+09:00'", "SET time_zone = '+00:00'"],
  flag: ["SET @flag = 'session'", 'SET @flag = NULL'],
  longLockWait: ['SET lock_wait_timeout = 45', 'SET lock_wait_timeout = DEFAULT'],
  longRowWait: ['SET innodb_lock_wait_timeout = 45', 'SET innodb_lock_wait_timeout = DEFAULT'],
};

module.exports = {
  groups: { simple, anywhere, outside, failing, slow },
  sessions,
  settingsQuery: SETTINGS,
  rawTransactions: [['BEGIN'], ['START TRANSACTION'], ['SET autocommit = 0', 'SET autocommit = 1']],
};

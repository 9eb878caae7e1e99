// Shapes for a database that is in use. They work on what engines/*-in-use.js has put there.
const SHORT_S = 0.3;
// Long enough for a lock that is kept meanwhile to hold the application up for more than a second.
const LONG_S = 1.4;

const COLUMNS = '(id int PRIMARY KEY, amount int, doubled int)';
const COPIES = [
  'INSERT INTO events_new SELECT * FROM events',
  'INSERT INTO events_new SELECT * FROM events',
  'INSERT INTO events_new SELECT * FROM all_events',
  'SELECT copy_events()',
];

const common = {
  updateRow: ({ run, table, pick }) => run(`UPDATE ${table} SET amount = amount + 1 WHERE id = ${pick(1, 2, 3, 4)}`),
  updateInTurn: ({ run, table }) => [1, 2, 3, 4].map((id) => run(`UPDATE ${table} SET amount = 7 WHERE id = ${id}`)),
  flipSwitch: ({ run }) => run('UPDATE switches SET is_on = 1 - is_on'),
  callRoutine: ({ run, pick }) => run(pick('SELECT credit(2)', 'SELECT credit(1)', 'SELECT total()')),
  replaceView: ({ run, number }) =>
    run(`CREATE OR REPLACE VIEW balances AS SELECT id, amount + ${number} AS amount FROM accounts`),
  freshTable: ({ run, number }) => [
    run('CREATE TABLE IF NOT EXISTS fresh (code int)'),
    run(`INSERT INTO fresh VALUES (${number})`),
  ],
  renameAndBack: ({ call, table, name }) => [
    call('renameTable', `'${table}', '${name}'`),
    call('renameTable', `'${name}', '${table}'`),
  ],
  referToOlder: ({ run, table, name }) =>
    run(`CREATE TABLE ${name} (owner int, FOREIGN KEY (owner) REFERENCES ${table} (id))`),
  purgeUnstamped: ({ run, pause, options, point, table, name }) => [
    pause(3),
    `const ${name} = new Date();`,
    run(`UPDATE ${table} SET stamped_at = CURRENT_TIMESTAMP(6) WHERE id IN (2, 3)`),
    `await sequelize.query('DELETE FROM ${table} WHERE id IN (2, 3) AND stamped_at < :${name}', ${options(`replacements: { ${name} }`)});`,
    point(),
  ],
  ownTransaction: ({ body, point }) => [
    `await sequelize.transaction(async (transaction) => { ${body({ hasTransaction: true })} });`,
    point(),
  ],
  copyEvents: ({ run, pick }) => [run(`CREATE TABLE events_new ${COLUMNS}`), run(pick(...COPIES))],
};

/** `sleep(seconds)` is the engine's expression for it. None of these locks anything that the application wants. */
function slowShapes(sleep) {
  const slowFor =
    (seconds) =>
    ({ run, pause, point, pick, name }) =>
      pick(
        () => [pause(seconds * 1000), point()],
        () => run(`SELECT ${sleep(seconds)}`),
        () => run(`INSERT INTO audit (what) VALUES (CONCAT('${name}', ${sleep(seconds)}))`),
        () => [
          run(`CREATE TABLE ${name} (id serial, what text)`),
          run(`INSERT INTO ${name} (what) SELECT CONCAT('slept', ${sleep(seconds)})`),
        ],
      )();
  return { shortWork: slowFor(SHORT_S), longWork: slowFor(LONG_S) };
}

const pgSlowly = `(SELECT pg_sleep(${SHORT_S})::text) = ''`;
const postgres = {
  ...common,
  ...slowShapes((seconds) => `pg_sleep(${seconds})`),
  replaceRoutine: ({ run, number, pick }) =>
    run(`CREATE OR REPLACE FUNCTION fee(${pick('bigint', 'int')}) RETURNS int LANGUAGE sql AS 'SELECT ${number} + 1'`),
  addTrigger: ({ run, table, name }) => [
    run(`CREATE FUNCTION ${name}() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN NEW.amount = 5; RETURN NEW; END $$`),
    run(`CREATE TRIGGER ${name} BEFORE INSERT ON ${table} FOR EACH ROW EXECUTE FUNCTION ${name}()`),
  ],
  dropTrigger: ({ run, table, pick }) => run(`DROP TRIGGER IF EXISTS ${pick('stamp', 'keep_history')} ON ${table}`),
  changeRights: ({ run, table, pick, role }) =>
    run(
      pick(
        `REVOKE INSERT ON ${table} FROM ${role}`,
        `GRANT SELECT ON balances TO ${role}`,
        'REVOKE EXECUTE ON FUNCTION fee(bigint) FROM PUBLIC',
        `ALTER TABLE ${table} ENABLE ROW LEVEL SECURITY`,
      ),
    ),
  addEnumValue: ({ run }) => run("ALTER TYPE mood ADD VALUE IF NOT EXISTS 'happy'"),
  restartSequence: ({ run }) => run('ALTER SEQUENCE tickets RESTART 9000'),
  attachPartition: ({ run, name, number }) => [
    run(`CREATE TABLE ${name} (id int)`),
    run(`ALTER TABLE readings ATTACH PARTITION ${name} FOR VALUES FROM (-9) TO (0)`),
    run(`INSERT INTO readings VALUES (-${(number % 8) + 1})`),
    run(`ALTER TABLE readings DETACH PARTITION ${name}`),
  ],

  swapEvents: ({ run, pick }) => {
    const renames = ['ALTER TABLE events RENAME TO events_old', 'ALTER TABLE events_new RENAME TO events'];
    const queries = pick([renames.join('; ')], renames, ['BEGIN', ...renames, 'COMMIT']);
    return [...queries, 'DROP TABLE events_old CASCADE'].map(run);
  },
  revokeAndMove: ({ run, role }) => [
    run(`CREATE TABLE events_new ${COLUMNS}`),
    run(`REVOKE INSERT ON events FROM ${role}`),
    run(`INSERT INTO events_new SELECT * FROM events WHERE ${pgSlowly}`),
    run('DROP TABLE events CASCADE'),
  ],
  switchAndFill: ({ run }) => [
    run('UPDATE switches SET is_on = 1'),
    run(`UPDATE events SET doubled = amount * 2 WHERE doubled IS NULL AND ${pgSlowly}`),
  ],
  mirrorAndFill: ({ run, name }) => [
    run(`CREATE TABLE events_new ${COLUMNS}`),
    run(
      `CREATE FUNCTION ${name}() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN INSERT INTO events_new VALUES (NEW.*); RETURN NULL; END $$`,
    ),
    run(`CREATE TRIGGER ${name} AFTER INSERT ON events FOR EACH ROW EXECUTE FUNCTION ${name}()`),
    run(`INSERT INTO events_new SELECT * FROM events WHERE ${pgSlowly} ON CONFLICT DO NOTHING`),
  ],
};

const mysqlSlowly = `(SELECT SLEEP(${SHORT_S}) AS slept) AS slowly`;
const mysql = {
  ...common,
  ...slowShapes((seconds) => `SLEEP(${seconds})`),
  replaceRoutine: ({ run, number }) => [
    run('DROP FUNCTION fee'),
    run(`CREATE FUNCTION fee(amount int) RETURNS int DETERMINISTIC RETURN ${number} + 1`),
  ],
  addTrigger: ({ run, table, name }) =>
    run(`CREATE TRIGGER ${name} BEFORE INSERT ON ${table} FOR EACH ROW SET NEW.amount = 5`),
  dropTrigger: ({ run, table }) => run(`DROP TRIGGER IF EXISTS ${table}_stamp`),

  swapEvents: ({ run, pick }) => {
    const renames = ['events TO events_old', 'events_new TO events'];
    const queries = pick([renames.join(', ')], renames).map((names) => `RENAME TABLE ${names}`);
    return [...queries, 'DROP TABLE events_old'].map(run);
  },
  switchAndFill: ({ run }) => [
    run('UPDATE switches SET is_on = 1'),
    run(`UPDATE events, ${mysqlSlowly} SET doubled = amount * 2 WHERE doubled IS NULL`),
  ],
  mirrorAndFill: ({ run, name }) => [
    run(`CREATE TABLE events_new ${COLUMNS}`),
    run(
      `CREATE TRIGGER ${name} AFTER INSERT ON events FOR EACH ROW INSERT INTO events_new VALUES (NEW.id, NEW.amount, NEW.doubled)`,
    ),
    run(`INSERT IGNORE INTO events_new SELECT events.* FROM events, ${mysqlSlowly}`),
  ],
};

module.exports = { postgres, mysql };

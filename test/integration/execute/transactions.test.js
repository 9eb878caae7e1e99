const { create, gate, migration, onBothEngines, onMysql, onPostgres, table, tables } = require('../../support');

const FAIL = `throw new Error('boom');`;
const insert = (id, options = '{}') => `await sql('INSERT INTO a VALUES (${id})', ${options});`;
const inTransaction = (body, options = '{}') =>
  `await q.sequelize.transaction(${options}, async (transaction) => { ${body} });`;

/** Runs one migration after a table `a` exists, and gives what is left. */
async function outcomeOf(engine, body, { extra = '', env, files = {}, query = '' } = {}) {
  const app = await engine.app({
    '1-a.js': migration(`await sql('CREATE TABLE a (id INTEGER PRIMARY KEY)');`),
    '2-b.js': migration(body, '', extra),
  });
  app.write(files);
  const result = await app.run('', { DATABASE_URL: app.url + query, ...env });
  const marks = await app.values(`SELECT name FROM ${app.journalTable} WHERE state <> 'applied'`);
  expect(marks).toEqual(result.code === 6 ? ['2-b.js'] : []);
  expect(await app.history()).toEqual(result.code === 0 ? ['1-a.js', '2-b.js'] : ['1-a.js']);
  return { ...result, app, rows: await app.values('SELECT id FROM a ORDER BY id') };
}

function cases(engine, rows) {
  test.each(rows)('%s', async (_, body, code, left, options = {}) => {
    const outcome = await outcomeOf(engine, body, options);
    expect(outcome).toExit(code);
    expect(outcome.rows).toEqual(left);
  });
}

onBothEngines((engine) => {
  cases(engine, [
    [
      'a file may catch a failed statement and go on',
      `${insert(1)} try { ${insert(1)} } catch {} ${insert(2)}`,
      0,
      [1, 2],
    ],
    [
      'a failure that can have changed nothing leaves no mark',
      `await q.describeTable('a'); await q.addColumn('a', 'id', S.INTEGER);`,
      1,
      [],
      { extra: 'transaction: false' },
    ],
    [
      'its own transaction is a real one',
      `${insert(1)} try { ${inTransaction(insert(2, '{ transaction }') + FAIL)} } catch {} ${insert(3)}`,
      0,
      [1, 3],
    ],
    [
      'its own transaction rolled back leaves no mark',
      `await q.describeTable('a'); ${inTransaction(insert(1, '{ transaction }') + FAIL)}`,
      1,
      [],
    ],
    [
      'a failure straight after its own commit is rolled back with it, or marked',
      inTransaction(insert(1, '{ transaction }')) + FAIL,
      ...(engine.isPostgres ? [1, []] : [6, [1]]),
    ],
    [
      'a failure after its own commit and another query is marked',
      `${inTransaction(insert(1, '{ transaction }'))} await sql('SELECT 1'); ${FAIL}`,
      6,
      [1],
    ],
    [
      'transaction: true makes a file that only changes rows atomic',
      insert(1) + insert(2) + FAIL,
      1,
      [],
      { extra: 'transaction: true' },
    ],
    ['so does MIGRATE_TRANSACTION=always', insert(1) + FAIL, 1, [], { env: { MIGRATE_TRANSACTION: 'always' } }],
    [
      'such a file may catch a failed statement too',
      `${insert(1)} try { ${insert(1)} } catch {} ${insert(2)}`,
      0,
      [1, 2],
      { extra: 'transaction: true' },
    ],
    [
      'a raw ROLLBACK never undoes what came before',
      `${insert(1)} await sql('BEGIN'); ${insert(2)} await sql('ROLLBACK'); await sql('ROLLBACK'); ${insert(3)}`,
      0,
      [1, 3],
    ],
    ['a failure after a raw COMMIT is marked', `${insert(1)} await sql('COMMIT'); ${FAIL}`, 6, [1]],
    [
      'a transaction left open fails the file',
      `const transaction = await q.sequelize.transaction(); ${insert(1, '{ transaction }')}`,
      1,
      [],
    ],
    ['a raw transaction left open fails the file', `await sql('BEGIN'); ${insert(1)}`, 1, []],
    [
      'a statement that overlaps its own transaction commits apart from it',
      inTransaction(insert(1, '{ transaction }') + insert(2) + FAIL),
      6,
      [2],
    ],
    [
      'an isolation level and an overlap go together',
      inTransaction(insert(1, '{ transaction }') + insert(2), `{ isolationLevel: 'REPEATABLE READ' }`),
      0,
      [1, 2],
    ],
    [
      'a nested transaction is a savepoint',
      inTransaction(
        `${insert(1, '{ transaction }')} try { ${inTransaction(insert(2, '{ transaction }') + FAIL, '{ transaction }')} } catch {}`,
      ),
      0,
      [1],
    ],
    [
      'more transactions at once than the pool has connections',
      `await Promise.all([1, 2, 3, 4, 5, 6, 7, 8].map((id) => q.sequelize.transaction((transaction) => sql('INSERT INTO a VALUES (' + id + ')', { transaction }))));`,
      0,
      [1, 2, 3, 4, 5, 6, 7, 8],
    ],
    [
      'a file with a Sequelize of its own sees the rows that it wrote before',
      `${insert(1)} const own = new S(q.sequelize.options); await own.query('INSERT INTO a SELECT id + 1 FROM a'); await own.close();`,
      0,
      [1, 2],
    ],
    [
      'what such a file did unseen is marked',
      `const own = new S(q.sequelize.options); await own.query('INSERT INTO a VALUES (1)'); ${FAIL}`,
      6,
      [1],
    ],
    [
      'a helper that cannot reach the database casts no doubt',
      `require('../helper'); ${FAIL}`,
      1,
      [],
      { files: { 'helper.js': `require('path');` } },
    ],
    ...[
      ['a helper that hands Sequelize on', `const Orm = require('../helper'); new Orm(q.sequelize.options);`],
      ["an alias that begins like one of Node's modules", `() => require('util/db');`],
      ["Sequelize's own way to connect", `() => q.sequelize.connectionManager.connect(q.sequelize.config);`],
    ].map(([road, body]) => [
      `${road} casts doubt`,
      body + FAIL,
      6,
      [],
      { files: { 'helper.js': `module.exports = require('sequelize');` } },
    ]),
    [
      'a joined path, a model, a subclass and a variable named global cast none',
      `const path = require('path'); require(path.join(__dirname, '..', 'data.json')); const global = 1;
       const Thing = q.sequelize.define('thing', {}); new Thing(); class Cache extends Map {} new Cache(); ${FAIL}`,
      1,
      [],
      { files: { 'data.json': {} } },
    ],
    [
      'a helper that could does',
      `require('../helper'); ${FAIL}`,
      6,
      [],
      { files: { 'helper.js': `require('./deeper');`, 'deeper.js': `require('net');` } },
    ],
  ]);

  test('models, bound values and parsed types work as under sequelize-cli', async () => {
    const body = `
      const Thing = q.sequelize.define('thing', { at: S.DATE, price: S.DECIMAL(5, 2), big: S.BIGINT, on: S.BOOLEAN, doc: S.JSON });
      await Thing.sync();
      await Thing.create({ at: new Date(0), price: 1.5, big: '9007199254740993', on: true, doc: { text: "it's" } });
      const [rows] = await sql('SELECT at, price, big FROM things WHERE id = $1', { bind: [1] });
      console.log('seen', JSON.stringify([rows, await Thing.update({ on: true }, { where: {}, silent: true }), (await Thing.findOne()).doc]));`;
    const [ours, theirs] = await Promise.all([1, 2].map(() => engine.app({ '1-a.js': migration(body) })));
    const [result, reference] = await Promise.all([ours.run(), theirs.sequelizeCli(`db:migrate --url ${theirs.url}`)]);
    expect(result.all('console')[0].msg).toBe(/^seen.*9007199254740993.*/m.exec(reference.stdout)[0]);
  });
});

onPostgres((engine) => {
  const deferred = `await sql('CREATE TABLE b (id int REFERENCES a DEFERRABLE INITIALLY DEFERRED)');`;
  cases(engine, [
    ['a file of one query fails whole', insert(1) + FAIL, 1, []],
    ['one that writes to an older table twice is half-applied', insert(1) + insert(2) + FAIL, 6, [1, 2]],
    [
      'a mention of a module in a comment or a string is no import',
      `/** @type {import('sequelize-cli').Migration} */ "require('pg')"; new Date(); new S.STRING(5); ${insert(1)} ${FAIL}`,
      1,
      [],
    ],
    ['transaction: false runs it as written', insert(1) + FAIL, 6, [1], { extra: 'transaction: false' }],
    ['so does MIGRATE_TRANSACTION=never', insert(1) + FAIL, 6, [1], { env: { MIGRATE_TRANSACTION: 'never' } }],
    [
      "the file's own export wins",
      insert(1) + FAIL,
      1,
      [],
      { extra: 'transaction: true', env: { MIGRATE_TRANSACTION: 'never' } },
    ],
    [
      'a file whose helper could reach the database runs as written',
      `require('../helper'); ${insert(1)} ${FAIL}`,
      6,
      [1],
      { files: { 'helper.js': `require('net');` } },
    ],
    [
      'one that asks for the transaction is rolled back, and marked all the same',
      `require('net'); ${insert(1)} ${FAIL}`,
      6,
      [],
      { extra: 'transaction: true' },
    ],
    [
      '25001: a concurrent index is built outside',
      `${insert(1)} await sql('CREATE INDEX CONCURRENTLY i ON a (id)'); ${insert(2)} ${FAIL}`,
      6,
      [1, 2],
    ],
    [
      '55P04: a new enum value is used outside',
      `await sql("CREATE TYPE e AS ENUM ('x')"); await sql("ALTER TYPE e ADD VALUE 'y'"); await sql("SELECT 'y'::e"); ${insert(1)}`,
      0,
      [1],
    ],
    [
      '55006: pending trigger events',
      `${deferred} ${insert(1)} await sql('INSERT INTO b VALUES (1)'); await sql('ALTER TABLE b ADD n int');`,
      0,
      [1],
    ],
    [
      '2D000: a block that commits',
      `await sql('DO $$ BEGIN INSERT INTO a VALUES (1); COMMIT; INSERT INTO a VALUES (2); END $$');`,
      0,
      [1, 2],
    ],
    [
      'a block that commits and then fails is marked',
      `await sql('DO $$ BEGIN INSERT INTO a VALUES (1); COMMIT; PERFORM 1 / 0; END $$');`,
      6,
      [1],
    ],
    [
      'so is one that commits and is then refused',
      `await sql('DO $$ BEGIN INSERT INTO a VALUES (1); COMMIT; CREATE INDEX CONCURRENTLY i ON a (id); END $$');`,
      6,
      [1],
    ],
    [
      'a transaction that stops being read-only',
      `await sql('BEGIN READ ONLY; SET TRANSACTION READ WRITE; INSERT INTO a VALUES (1); COMMIT; SELECT 1'); ${FAIL}`,
      6,
      [1],
    ],
    [
      'a table named event hides no COMMIT',
      `await sql('CREATE TABLE event (begin date); INSERT INTO a VALUES (1); COMMIT; SELECT 1 / 0');`,
      6,
      [1],
    ],
    [
      'a concurrent build that never began leaves no mark',
      `await sql('CREATE INDEX CONCURRENTLY i ON a (nope)');`,
      1,
      [],
    ],
    [
      'BEGIN and COMMIT inside one query',
      `${insert(1)} await sql('BEGIN; INSERT INTO a VALUES (2); COMMIT; -- done'); ${FAIL}`,
      6,
      [1, 2],
    ],
    [
      'a COMMIT of an aborted transaction commits nothing',
      `await sql('BEGIN'); ${insert(1)} await sql('SELECT 1 / 0').catch(() => {}); await sql('COMMIT'); ${FAIL}`,
      1,
      [],
    ],
    [
      'COMMIT in a string or a function body is only text',
      `${insert(1)} await sql("SELECT '; COMMIT;', $x$; COMMIT;$x$ /* ; COMMIT; /* */ ; COMMIT */"); ${FAIL}`,
      1,
      [],
      { extra: 'transaction: true' },
    ],
    [
      'a deferred constraint that fails at the end leaves nothing',
      `${deferred} ${insert(1)} await sql('INSERT INTO b VALUES (7)');`,
      1,
      [],
      { extra: 'transaction: true' },
    ],
    [
      'a read-only transaction of its own',
      `await sql('BEGIN READ ONLY'); await sql('SELECT md5(1::text)'); await sql('COMMIT'); ${insert(1)}`,
      0,
      [1],
    ],
    [
      'its own savepoints inside ours',
      `await sql('SAVEPOINT s'); ${insert(1)} ${insert(2)} await sql('ROLLBACK TO s'); ${insert(3)}`,
      0,
      [3],
    ],
  ]);

  test('a SELECT of a function that writes is marked', async () => {
    const setUp = `CREATE FUNCTION add_description() RETURNS void LANGUAGE sql AS 'INSERT INTO a VALUES (1)'`;
    const app = await engine.app({
      '1-a.js': migration(`${create('a')} await sql("${setUp}");`),
      '2-b.js': migration(`await sql('SELECT add_description()'); await sql('COMMIT'); ${FAIL}`),
    });
    expect((await app.run()).error).toMatchObject({ exitCode: 6, migration: '2-b.js' });
  });

  test('the history row commits with the work, and the mark with whatever commits early', async () => {
    const app = await engine.app({
      '1-a.js': migration(`${create('a')} ${gate('wrapped')} await sql('COMMIT'); ${gate('committed')}`),
    });
    const look = async () => [
      await app.tables(),
      await app.values('SELECT state FROM lockstep.journal'),
      await app.history(),
    ];
    const runner = app.start();
    await app.reached('wrapped');
    expect(await look()).toEqual([[], [], []]);
    app.open('wrapped');
    await app.reached('committed');
    expect(await look()).toEqual([['a'], ['applying'], []]);
    app.open('committed');
    await runner.done;
    expect(await look()).toEqual([['a'], ['applied'], ['1-a.js']]);
  });

  test.each(['true', 'false'])(
    "a file's session state reaches neither the journal nor the next file (transaction: %s)",
    async (wrapped) => {
      const app = await engine.app();
      const { user } = await app.createRole();
      const changes = [
        'CREATE TEMP TABLE b (id int)',
        'SET search_path = pg_catalog',
        'SET lock_timeout = 77',
        'SET standard_conforming_strings = off',
        `SET client_encoding = 'LATIN1'`,
        `SET ROLE ${user}`,
        'SELECT md5(1::text)',
        'SET default_transaction_read_only = on',
      ];
      app.add({
        "1-é'\\.js": migration(changes.map((text) => `await sql("${text}");`).join(''), '', `transaction: ${wrapped}`),
        '2-b.js': migration(`${create('b')} await sql('INSERT INTO b VALUES (1)'); await sql('DISCARD ALL');`),
        '3-c.js': migration(`console.log(JSON.stringify((await sql('SHOW lock_timeout'))[0]));`),
      });
      const result = await app.run();
      expect(result).toExit(0);
      expect(await app.history()).toEqual(["1-é'\\.js", '2-b.js', '3-c.js']);
      expect(await app.count('public.b')).toBe(1);
      expect(result.all('console')[0].msg).toBe('{"lock_timeout":"0"}');
    },
  );

  test('a role set in its own transaction does not stop the mark', async () => {
    const app = await engine.app();
    const { user } = await app.createRole();
    const steps = ['CREATE TABLE a (id int)', `SET LOCAL ROLE ${user}`].map(
      (text) => `await sql('${text}', { transaction });`,
    );
    app.add({ '1-a.js': migration(inTransaction(steps.join(''))) });
    expect(await app.run()).toExit(0);
    expect(await app.tables()).toEqual(['a']);
  });

  test('a migration that loops over every table in public does not meet the journal', async () => {
    const body = `console.log(JSON.stringify([(await sql("SELECT tablename FROM pg_tables WHERE schemaname = 'public' ORDER BY 1"))[0], await q.showAllSchemas()]));`;
    const app = await engine.app({ ...tables('a'), '2-b.js': migration(body) });
    expect(JSON.parse((await app.run()).all('console')[0].msg)).toEqual([
      [{ tablename: 'SequelizeMeta' }, { tablename: 'a' }],
      [],
    ]);
  });
});

onMysql((engine) => {
  cases(engine, [
    [
      'a schema change commits the transaction that it is in',
      inTransaction(`${insert(1, '{ transaction }')} await sql('ALTER TABLE nowhere ADD n int', { transaction });`),
      6,
      [1],
    ],
    [
      'a function or a WITH commits nothing in a transaction of its own',
      inTransaction(
        `${insert(1, '{ transaction }')} await sql('SELECT DATE(NOW()), SOUNDEX(id) FROM a', { transaction });
         await sql('WITH one AS (SELECT 1 AS id) UPDATE a JOIN one USING (id) SET a.id = 2', { transaction }); ${FAIL}`,
      ),
      1,
      [],
    ],
    [
      'a syntax error in a query of two statements',
      `await sql('INSERT INTO a VALUES (1); INSERT INTO a VALUES (2)');`,
      1,
      [],
    ],
    [
      'an error in the first of several statements',
      `await sql('INSERT INTO a VALUE; INSERT INTO a VALUES (2)');`,
      1,
      [],
      { query: '?multipleStatements=true' },
    ],
    [
      'an error in the second of them',
      `await sql('INSERT INTO a VALUES (1); INSERT INTO a VALUE');`,
      6,
      [1],
      { query: '?multipleStatements=true' },
    ],
    [
      "the driver's own query puts lists into the text, and streams",
      `const connection = await q.sequelize.connectionManager.getConnection();
       await connection.promise().query('INSERT INTO a VALUES ?', [[[1], [2], [3]]]);
       await connection.promise().query('DELETE FROM a WHERE id NOT IN (?)', [[1, 2]]);
       for await (const { id } of connection.query('SELECT MAX(id) AS id FROM a').stream()) await q.bulkInsert('a', [{ id: id * 10 }]);`,
      0,
      [1, 2, 20],
    ],
    [
      'an isolation level works under transaction: true',
      inTransaction(insert(1, '{ transaction }'), `{ isolationLevel: 'READ COMMITTED' }`),
      0,
      [1],
      { extra: 'transaction: true' },
    ],
    ...[
      'SET foreign_key_checks = 0; ALTER TABLE nowhere ADD n int',
      'START TRANSACTION; INSERT INTO a VALUES (1); INSERT INTO a VALUES (1); COMMIT',
      'CALL nope()',
      'CREATE TRIGGER t BEFORE INSERT ON a FOR EACH ROW FOLLOWS nope SET NEW.id = 1',
    ].map((text) => [
      `a failed ${text} leaves no mark`,
      `await sql('${text}');`,
      1,
      [],
      { query: '?multipleStatements=true' },
    ]),
    [
      'a schema change ends the transaction that the file asked for',
      `${insert(1)} await sql('CREATE TABLE b (id int)'); ${FAIL}`,
      6,
      [1],
      { extra: 'transaction: true' },
    ],
    [
      'ROW_COUNT() counts the statement before',
      `await sql('INSERT INTO a VALUES (7), (8)'); await sql('INSERT INTO a VALUES (ROW_COUNT())');`,
      0,
      [2, 7, 8],
    ],
    ['rows written with autocommit off are not lost', `await sql('SET autocommit = 0'); ${insert(1)}`, 0, [1]],
  ]);

  test.each(['DROP TABLE a, nowhere', 'GRANT SELECT ON nowhere TO nobody'])(
    'a failed %s leaves a mark only where the server can do it by halves',
    async (statement) => {
      const { app, code } = await outcomeOf(
        engine,
        `await sql('CREATE TEMPORARY TABLE a (id int)'); await sql('${statement}');`,
      );
      const [version] = await app.values('SELECT VERSION()');
      expect(code).toBe(/^5|MariaDB/.test(version) ? 6 : 1);
    },
  );

  test.each(['', 'transaction: true'])(
    'a failed INSERT into a table that cannot roll back is marked (%s)',
    async (extra) => {
      const app = await engine.app({
        '1-a.js': migration(`await sql('CREATE TABLE a (id int PRIMARY KEY) ENGINE=MyISAM');`),
        '2-b.js': migration(`await sql('INSERT INTO a VALUES (1), (1)');`, '', extra),
      });
      expect(await app.run()).toExit(6);
      expect(await app.count('a')).toBe(1);
    },
  );

  test.each([
    ['after another statement', 'UPDATE a SET id = 1; DELETE FROM log', 6],
    ['after a comment', '-- the default values\nDELETE FROM log', 6],
    ['through a trigger', 'INSERT INTO watched VALUES (1)', 6],
    ['only as part of a word, or in a string', "INSERT INTO a SELECT LENGTH('log') AS last_log", 1],
  ])('a table that cannot roll back, named %s', async (_, text, code) => {
    const app = await engine.app({
      '1-a.js': migration(`await sql(${JSON.stringify(text)}); ${FAIL}`, '', 'transaction: true'),
    });
    await app.query(`CREATE TABLE a (id int); CREATE TABLE watched (id int); CREATE TABLE log (id int) ENGINE=MyISAM;
      CREATE TRIGGER t AFTER INSERT ON watched FOR EACH ROW INSERT INTO log VALUES (1)`);
    expect(await app.run('', { DATABASE_URL: `${app.url}?multipleStatements=true` })).toExit(code);
  });

  test("a file's session state reaches neither the journal nor the next file, and the lock outlasts the reset", async () => {
    const app = await engine.app();
    const changes = [
      'CREATE TABLE a (id int)',
      'CREATE TEMPORARY TABLE b (id int)',
      "SET foreign_key_checks = 0, sql_mode = 'NO_BACKSLASH_ESCAPES,ANSI', sql_select_limit = 0, @left = 1",
      'SET NAMES latin1',
      'LOCK TABLES a WRITE',
      'INSERT INTO a VALUES (1)',
      'USE information_schema',
    ];
    const look = `SELECT @@foreign_key_checks AS checks, @left AS remains, @@lock_wait_timeout = @@global.lock_wait_timeout AS waits, CHAR_LENGTH('é') AS length, @@sql_mode LIKE '%IGNORE_SPACE%' AS spaces`;
    app.add({
      "1-é'\\.js": migration(changes.map((text) => `await sql("${text}");`).join('')),
      '2-b.js': migration(
        `${create('b')} await sql('INSERT INTO b VALUES (1)'); console.log(JSON.stringify((await sql("${look}"))[0])); ${gate()}`,
      ),
      '3-c.js': table('c'),
    });
    const runner = app.start();
    await app.reached();
    expect(await app.run('--lock-timeout 0')).toExit(4);
    app.open();
    const result = await runner.done;
    expect(JSON.parse(result.all('console')[0].msg)).toEqual([
      { checks: 1, remains: null, waits: 1, length: 1, spaces: 1 },
    ]);
    expect(await app.history()).toEqual(["1-é'\\.js", '2-b.js', '3-c.js']);
    expect(await app.count('b')).toBe(1);
  });
});

const { create, gate, migration, onBothEngines, onMysql, onPostgres, table, until } = require('./support');
const { releasedCommand } = require('./support/released');

const BAD = `await sql('INSERT INTO nowhere VALUES (1)');`;
const loose = (up, down) => migration(up, down, 'transaction: false');
const insert = (id) => `await sql('INSERT INTO a (id) VALUES (${id})');`;
const ids = (app) => app.values('SELECT id FROM a ORDER BY id');

/** An app whose file has failed after `finished`. */
async function halfApplied(engine, finished) {
  const app = await engine.app({ '1-x.js': loose(finished + BAD), '2-z.js': table('z') });
  const failure = await app.run();
  expect(failure).toExit(6);
  const resume = (up, args = '--resume') => (app.add({ '1-x.js': loose(up) }), app.run(args));
  return Object.assign(app, { resume, failure: failure.all('error')[0] });
}

onBothEngines((engine) => {
  test('the command that it offers runs no file that was held back', async () => {
    const app = await engine.app({ '1-x.js': loose(create('a') + BAD), '2-z.js': table('z') });
    const [, offered] = /"lockstep (.*?)"/.exec((await app.run('up --to 1-x')).error.remedy);
    expect((await app.run('status')).all('status')[0].remedy).toContain(`"lockstep ${offered}"`);
    app.add({ '1-x.js': loose(create('a')) });
    expect((await app.run(offered)).summary.applied).toEqual(['1-x.js']);
  });

  test('the error and status list what committed, and a corrected file goes on from there', async () => {
    const finished = `await q.createTable('a', { id: S.INTEGER, old: S.STRING, at: S.DATE });
      await q.bulkInsert('a', [{ id: 1, old: 'marker-value', at: new Date() }]);
      await q.renameColumn('a', 'old', 'name');
      if (!(await q.describeTable('a')).extra) await q.addColumn('a', 'extra', S.INTEGER);`;
    const app = await halfApplied(engine, finished);
    const { committed, remedy } = app.failure;
    expect(committed.map((sql) => sql.split(' ')[0])).toEqual(['CREATE', 'INSERT', 'ALTER', 'ALTER']);
    expect(committed[1]).toContain("'***'");
    expect(remedy).toContain('"lockstep up --resume"');
    expect((await app.run('status')).all('status')[0].committed).toEqual(committed);
    expect((await app.runPlain('status', { LOG_FORMAT: 'pretty' })).stdout).toContain(committed[3]);

    expect(await app.resume(finished + insert(2), '')).toExit(6);
    const resumed = await app.resume(finished + insert(2));
    expect(resumed).toExit(0);
    expect(resumed.summary.applied).toEqual(['1-x.js', '2-z.js']);
    expect([await ids(app), await app.columns('a')]).toEqual([
      [1, 2],
      ['id', 'name', 'at', 'extra'],
    ]);
    expect(await app.count(app.journalTable)).toBe(2);
    expect(await app.run('--resume --strict')).toExit(0);
  });

  test('a resume can fail and be resumed, with its settings, caught errors and transactions', async () => {
    const zone = engine.isPostgres ? "SET TIME ZONE 'Asia/Tokyo'" : "SET time_zone = '+09:00'";
    const hour = engine.isPostgres ? 'extract(hour FROM to_timestamp(0))' : 'HOUR(FROM_UNIXTIME(60))';
    const first = `${create('a')} await sql("${zone}");
      try { await sql('ALTER TABLE b ADD x int'); } catch { ${create('b')} }
      await q.sequelize.transaction((transaction) => sql('INSERT INTO a VALUES (1)', { transaction }));`;
    const inTransaction = (last) => `await q.sequelize.transaction(async (transaction) => {
      await sql('INSERT INTO a VALUES (3)', { transaction }); await sql('${last}', { transaction }); });`;
    const app = await halfApplied(engine, first);
    const again = await app.resume(first + insert(2) + inTransaction('WRONG'));
    expect(again.all('error')[0].committed).toHaveLength(4);
    expect(await app.resume(first + insert(2) + inTransaction('SELECT 1') + insert(hour))).toExit(0);
    expect([await ids(app), await app.columns('b')]).toEqual([[1, 2, 3, 9], ['id']]);
  });

  test('of several calls in a Promise.all, only the one that failed is sent', async () => {
    const all = (type) => `${create('a')} const done = await Promise.allSettled(
      [['x', 'int'], ['y', '${type}'], ['z', 'int']].map(([name, type]) => q.addColumn('a', name, type)));
      for (const { reason } of done) if (reason) throw reason;`;
    const app = await engine.app({ '1-x.js': loose(all('wrong')) });
    expect(await app.run()).toExit(6);
    app.add({ '1-x.js': loose(all('int')) });
    expect(await app.run('', { MIGRATE_RESUME: 'true' })).toExit(0);
    expect(await app.columns('a')).toEqual(['id', 'x', 'z', 'y']);
  });

  test('of two calls that failed side by side, neither error is given again', async () => {
    const all = (type) => `await q.createTable('a', { id: S.INTEGER }); await Promise.allSettled([
      q.addColumn('a', 'x', '${type}'), sql('INSERT INTO b VALUES (1)'), q.addColumn('a', 'y', 'int')]);`;
    const app = await halfApplied(engine, all('wrong'));
    await app.query('CREATE TABLE b (id int)');
    expect(await app.resume(all('int'))).toExit(0);
    expect([await app.columns('a'), await app.count('b')]).toEqual([['id', 'y', 'x'], 1]);
  });

  test('a resume writes times as the file gives them, and sends nothing that picks rows by one it did not store', async () => {
    const finished = `const now = new Date(Number(process.env.NOW)); await q.createTable('a', { id: S.INTEGER, createdAt: S.DATE });
      await q.bulkInsert('a', [{ id: 1, createdAt: now }]);`;
    const start = Math.floor(Date.now() / 1000) * 1000;
    const resumeWith = async (rest) => {
      const app = await engine.app({ '1-x.js': loose(finished + BAD) });
      await app.run('', { NOW: String(start) });
      app.add({ '1-x.js': loose(finished + rest) });
      const { code, error } = await app.run('--resume', { NOW: String(start + 900_000) });
      const seconds = engine.isPostgres
        ? 'extract(epoch FROM "createdAt")'
        : "TIMESTAMPDIFF(SECOND, '1970-01-01', createdAt)";
      const times = (await app.values(`SELECT ${seconds} FROM a ORDER BY id`)).map((time) => time - start / 1000);
      return [code, error?.msg, times];
    };
    const [again, pick] = [
      `await q.bulkInsert('a', [{ id: 2, createdAt: now }]);`,
      `await q.bulkDelete('a', { createdAt: { [S.Op.lt]: now } });`,
    ];
    expect(await resumeWith(again)).toEqual([0, undefined, [0, 900]]);
    expect(await resumeWith(pick)).toEqual([
      6,
      expect.stringMatching(/picks rows by a time.*Nothing was changed/),
      [0],
    ]);
    expect(await resumeWith(again + pick)).toEqual([6, expect.stringContaining('picks rows by a time'), [0, 900]]);
  });

  test.each([
    [
      'the server stamped them',
      "await q.bulkInsert('a', [{ id: 1, at: S.fn('NOW') }]);",
      "await q.bulkDelete('a', { at: { [S.Op.lt]: start } });",
    ],
    [
      'the time is bound',
      "await q.bulkInsert('a', [{ id: 1, at: start }]);",
      "await sql('DELETE FROM a WHERE at <> $1', { bind: [start] });",
    ],
    [
      'the server picks them',
      "await q.bulkInsert('a', [{ id: 1, at: start }]);",
      "await sql('DELETE FROM a WHERE at < NOW()');",
    ],
    ['it is only the date', insert(1), "await sql('DELETE FROM a WHERE at < CURRENT_DATE');"],
    ['a value is a comparison', insert(1), "await sql('UPDATE a SET id = CAST(NOW() > at AS CHAR)');"],
    ['a subquery gives it', insert(1), "await sql('DELETE FROM a WHERE at = (SELECT NOW())');"],
  ])('nor does it pick rows by the clock where %s', async (_, stamp, sweep) => {
    const finished = `const start = new Date(); await q.createTable('a', { id: S.INTEGER, at: S.DATE }); ${stamp}`;
    const app = await halfApplied(engine, finished);
    expect((await app.resume(finished + sweep)).error.msg).toMatch(/picks rows by a time.*Nothing was changed/);
    expect(await ids(app)).toEqual([1]);
  });

  test('now() as a mere value is no reason to stop, even after a condition', async () => {
    const finished = `await q.createTable('a', { id: S.INTEGER, at: S.DATE }); ${insert(1)}`;
    const app = await halfApplied(engine, finished);
    const rest = `await sql('UPDATE a SET id = CASE WHEN id < 2 THEN 2 END, at = NOW() WHERE id > 0');
      await sql("INSERT INTO a VALUES ((SELECT 3 FROM (SELECT 1 AS n) one WHERE n = 1), NOW())");
      await sql('INSERT INTO a (id, at) (SELECT 4, NOW())');`;
    expect([(await app.resume(finished + rest)).code, await ids(app)]).toEqual([0, [2, 3, 4]]);
  });

  test.each([
    ['the ends of a period', 'new Date()'],
    ["a batch's number", "'import_' + Date.now()"],
  ])('it stops before it parts %s, and goes on once that statement is gone', async (_, value) => {
    const tie = (id) => `await q.bulkInsert('a', [{ id: ${id}, tie }]);`;
    const finished = `const tie = ${value}; await q.createTable('a', { id: S.INTEGER, tie: S.STRING }); ${insert(1)}
      await q.bulkUpdate('a', { tie }, {});`;
    const app = await halfApplied(engine, finished);
    const { error } = await app.resume(finished + insert(2) + tie(3));
    expect(error).toMatchObject({
      exitCode: 6,
      msg: expect.stringContaining('one time in two statements'),
      statement: expect.stringContaining("(3,'***')"),
    });
    expect([(await app.resume(finished + insert(2))).code, await ids(app)]).toEqual([0, [1, 2]]);
  });

  test('a file that reads the values of an error which it caught is refused, since they are not stored', async () => {
    const finished = `await q.createTable('a', { id: { type: S.STRING, primaryKey: true } }); await q.bulkInsert('a', [{ id: 'taken' }]);
      const id = await q.bulkInsert('a', [{ id: 'taken' }]).catch((error) => Object.values(error.fields) + '2'); ${create('b')}`;
    const app = await halfApplied(engine, finished);
    expect((await app.resume(`${finished} await q.bulkInsert('a', [{ id }]);`)).error.msg).toContain(
      'an error that it caught',
    );
  });

  test('a failure that it caught in a nested transaction is taken the same way', async () => {
    const finished = `await sql('CREATE TABLE a (id int PRIMARY KEY)'); await q.sequelize.transaction(async (outer) => {
      const add = (transaction) => q.bulkInsert('a', [{ id: 1 }], { transaction });
      await add(outer); await q.sequelize.transaction({ transaction: outer }, add).catch(() => {}); });`;
    const app = await halfApplied(engine, finished);
    expect([(await app.resume(finished + insert(2))).code, await ids(app)]).toEqual([0, [1, 2]]);
  });

  test('a seeder is resumed too', async () => {
    const app = await engine.app({ '1-a.js': table('a') });
    app.write({ 'seeders/1-rows.js': loose(insert(1) + BAD) });
    expect((await app.run('up --seed')).error.remedy).toContain('"lockstep seed --resume"');
    app.write({ 'seeders/1-rows.js': loose(insert(1) + insert(2)) });
    expect([(await app.run('seed --resume')).code, await ids(app)]).toEqual([0, [1, 2]]);
  });

  test('what an INSERT gave back is given again, and not stored', async () => {
    const finished = `const A = q.sequelize.define('a', { name: S.STRING }, { tableName: 'a' }); await A.sync();
      await A.create({ name: 'first' }); const made = await A.create({ name: 'marker-value' });`;
    const app = await halfApplied(engine, finished);
    const [packed] = await app.values(`SELECT last_statement FROM ${app.journalTable} WHERE apply_order = 0`);
    expect(String(require('node:zlib').inflateRawSync(Buffer.from(packed, 'base64')))).not.toContain('marker-value');
    expect(await app.resume(`${finished} await A.create({ name: made.name + made.id });`)).toExit(0);
    expect(await app.values('SELECT name FROM a ORDER BY id')).toEqual(['first', 'marker-value', 'marker-value2']);
  });

  const START = create('a') + insert(1);
  const COUNT = `await sql('SELECT COUNT(*) FROM a');`;
  const MANY = `for (let id = 0; id < 2001; id++) await sql('SELECT ' + id);`;
  test.each([
    ['now differs', START, create('a') + insert(5) + insert(2)],
    ['now differs', START, insert(0) + START],
    ['is missing', START, create('a')],
    ['a has been altered since', START, START + insert(2), 'ALTER TABLE a ADD x int'],
    ['a has been altered since', START, START + insert(2), 'DROP TABLE a'],
    ['b has been altered since', `await q.tableExists('b'); ${START}`, undefined, 'CREATE TABLE b (id int)'],
    ['temp table', `await sql('CREATE TEMPORARY TABLE t (id int)'); ${START}`],
    ['connection of its own', `require('child_process'); ${START}`],
    ['rows that it had read', START + COUNT + insert(3)],
    [
      'rows that it had read',
      `${create('a')} await q.sequelize.transaction(async (transaction) => {
      await sql('INSERT INTO a VALUES (1)', { transaction }); ${COUNT} });`,
    ],
    ['grew past 2000 statements', START + MANY],
    ['failed before it got there', START, `throw new Error('typo');`],
  ])('it refuses, and changes nothing: %s', async (why, finished, corrected = finished + insert(2), byHand) => {
    const app = await halfApplied(engine, finished);
    if (byHand) await app.query(byHand);
    const state = async () => [
      await ids(app).catch(() => 'no table'),
      await app.query(`SELECT * FROM ${app.journalTable} ORDER BY id`),
    ];
    const before = await state();
    const refused = await app.resume(corrected);
    expect(refused).toExit(6);
    expect(JSON.stringify(refused.all('error'))).toContain(why);
    expect(await state()).toEqual(before);
  });

  test('an undo is resumed by an undo, and a SQL file like a script', async () => {
    const down = (last) => ({ '1-x.down.sql': `-- lockstep:no-transaction\nDROP TABLE b; DROP TABLE ${last};` });
    const app = await engine.app({ '1-x.up.sql': 'CREATE TABLE a (id int); CREATE TABLE b (id int);', ...down('c') });
    await app.run();
    expect((await app.run('undo')).all('error')[0].remedy).toContain('"lockstep undo --name 1-x.up.sql --resume"');
    app.add(down('a'));
    expect(await app.run('up --resume')).toExit(6);
    expect(await app.run('undo --resume')).toExit(0);
    expect([await app.tables(), await app.count(app.journalTable)]).toEqual([[], 0]);
  });

  test('the released build sees the mark, and its resolve leaves no record for a later failure', async () => {
    const app = await halfApplied(engine, START);
    const released = (...args) => app.runNode([releasedCommand(), ...args]);
    expect((await released('status')).stdout).not.toContain('(progress)');
    expect(await released('up')).toExit(6);
    expect(await released('resolve', '1-x', '--as', 'pending')).toExit(0);
    expect(await released('up')).toExit(6);
    const refused = await app.resume(START + insert(2));
    expect(refused.all('error')[0].remedy).toContain('nothing says which statements had committed');
  });

  test('after a kill among changes to rows it needs a person', async () => {
    const index = `await q.addIndex('a', ['id'], { concurrently: true });`;
    const app = await engine.app({ '1-x.js': loose(create('a') + index + insert(1) + gate()) });
    const runner = app.start();
    await app.reached();
    await runner.kill();
    app.open();
    expect(await app.run('--resume')).toExit(6);
    expect(await ids(app)).toEqual([1]);
  });

  const isIndexed = async (app) =>
    (
      await app.query(
        engine.isPostgres
          ? `SELECT 1 FROM pg_index WHERE indrelid = 'a'::regclass AND indisvalid`
          : 'SHOW INDEX FROM a',
      )
    ).length;
  const INDEX = `await q.addIndex('a', ['id'], { concurrently: true });`;

  test('after a kill, an index that the server finished is not built again', async () => {
    const app = await engine.app({ '1-x.js': loose(START + INDEX + gate() + insert(2)) });
    const runner = app.start();
    await app.reached();
    await runner.kill();
    app.open();
    expect(await app.run('--resume')).toExit(0);
    expect([await ids(app), await isIndexed(app)]).toEqual([[1, 2], 1]);
  });

  test('after a kill, an index that the server did not finish is built', async () => {
    const app = await engine.app({ '1-x.js': loose(START + gate() + INDEX + insert(2)) });
    const runner = app.start('--ddl-lock-timeout 60s');
    await app.reached();
    const client = await app.session();
    await client.query('BEGIN');
    await client.query('UPDATE a SET id = 1');
    app.open();
    const session = await app.untilRunning('a_id');
    if (engine.isPostgres) await until(() => app.values(`SELECT to_regclass('a_id')`).then(([id]) => id), 'the index');
    await app.endSession(session);
    expect(await runner.done).toExit(3);
    await client.query('COMMIT');
    expect(await app.run('--resume')).toExit(0);
    expect([await ids(app), await isIndexed(app)]).toEqual([[1, 2], 1]);
  });
});

onPostgres((engine) => {
  test('a concurrent build that met duplicates is resumed once they are gone', async () => {
    const index = `await q.addIndex('a', ['id'], { concurrently: true, unique: true });`;
    const app = await engine.app({ '1-x.js': migration(create('a') + insert(1) + insert('2 - 1') + index) });
    expect(await app.run()).toExit(6);
    await app.query('TRUNCATE a');
    expect(await app.run('--resume')).toExit(0);
    expect(await app.values(`SELECT indisvalid FROM pg_index WHERE indrelid = 'a'::regclass`)).toEqual([true]);
  });
});

onMysql((engine) => {
  test('LAST_INSERT_ID() is that of the statement which was not sent again', async () => {
    const finished = `${create('a')} await sql('CREATE TABLE p (id int AUTO_INCREMENT PRIMARY KEY) AUTO_INCREMENT = 7');
      await sql('INSERT INTO p VALUES ()');`;
    const app = await halfApplied(engine, finished);
    expect(await app.resume(finished + insert('LAST_INSERT_ID()'))).toExit(0);
    expect(await ids(app)).toEqual([7]);

    const withOwnId = `${finished} await sql('INSERT INTO p VALUES (50)');`;
    const other = await halfApplied(engine, withOwnId);
    expect((await other.resume(withOwnId + insert('LAST_INSERT_ID()'))).error.msg).toContain('is not known');

    const withUpsert = `${finished} await sql('ALTER TABLE p ADD k int UNIQUE DEFAULT 0, ADD n int'); await sql('INSERT INTO p (k) VALUES (1)');
      await sql('INSERT INTO p (k) VALUES (0) ON DUPLICATE KEY UPDATE n = 1');`;
    const third = await halfApplied(engine, withUpsert);
    expect((await third.resume(withUpsert + insert('LAST_INSERT_ID()'))).error.msg).toContain('is not known');
  });

  test.each([
    [1001, 0],
    [1, 6],
  ])('after a kill late among many ALTERs, a table of %i rows gives exit %i', async (rows, exitCode) => {
    const alters = `for (let n = 0; n < 7; n++) await q.addColumn('a', 'c' + n, S.INTEGER);`;
    const app = await engine.app({ '1-x.js': loose(alters + gate()) });
    await app.query(`CREATE TABLE a (id int); INSERT INTO a VALUES ${Array(rows).fill('(1)')}`);
    const runner = app.start();
    await app.reached();
    await runner.kill();
    app.open();
    expect(await app.run('--resume')).toExit(exitCode);
    expect(await app.columns('a')).toHaveLength(8);
  });

  test('the last id is not guessed after a procedure that inserts', async () => {
    const finished = `await sql('CREATE TABLE a (id int AUTO_INCREMENT PRIMARY KEY)'); ${insert('NULL')}
      await sql('CREATE PROCEDURE more() BEGIN INSERT INTO a VALUES (NULL); DO 0; END'); await sql('CALL more()');`;
    const app = await halfApplied(engine, finished);
    expect((await app.resume(finished + insert('LAST_INSERT_ID() + 10'))).error.msg).toContain('the last id');
  });

  test.each(['(SELECT COUNT(*) FROM a)', 'CURRENT_TIMESTAMP', '@@IDENTITY'])(
    '%s in a session variable cannot be had again',
    async (value) => {
      const app = await halfApplied(engine, `${create('a')} await sql('SET @n = ${value}'); ${insert(1)}`);
      expect(app.failure.remedy).toContain('It cannot be resumed: it kept a value in a session variable: SET @n');
    },
  );
});

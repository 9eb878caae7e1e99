const { create, onBothEngines, onMysql } = require('../../support');
const { BAD, halfApplied, ids, insert, loose } = require('../../support/half-applied');

onBothEngines((engine) => {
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
      statement: expect.stringContaining("(***,'***')"),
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

  test.each([
    ['it had copied', 'INSERT INTO b SELECT id FROM a WHERE id < 5', 'DELETE FROM a WHERE id < 5', 6],
    ['it had not marked', 'UPDATE a SET n = 1 WHERE id < 5', 'DELETE FROM a WHERE n IS NULL', 6],
    ['that have nothing to do with its work', 'UPDATE a SET n = 1 WHERE id < 5', 'DELETE FROM a WHERE id = 9', 0],
    ['whose values it had copied', 'UPDATE a SET n = id', 'UPDATE a SET id = n', 6],
    ['in the way that it had itself', 'UPDATE a SET n = n + 1', 'UPDATE a SET n = n + 2', 0],
  ])('a change to rows %s', async (_, work, deletion, code) => {
    const finished = `await sql('CREATE TABLE a (id int, n int)'); ${create('b')} await sql('${work}');`;
    const app = await halfApplied(engine, finished);
    await app.query('INSERT INTO a (id) VALUES (1)');
    expect(await app.resume(`${finished} await sql('${deletion}');`)).toExit(code);
    expect(await ids(app)).toEqual([1]);
  });

  test('nor does a later file of the run drop what the failed run had copied', async () => {
    const finished = `await sql('CREATE TABLE a (id int, n int)'); await sql('UPDATE a SET n = id');`;
    const app = await halfApplied(engine, finished);
    app.add({ '3-drop.js': loose(`await q.removeColumn('a', 'id');`) });
    const { error } = await app.resume(finished);
    expect(error).toMatchObject({
      exitCode: 6,
      migration: '3-drop.js',
      remedy: expect.stringContaining('--accept-stale'),
    });
    // A Job would try again by itself.
    expect(await app.run('up --resume')).toExit(6);
    expect(await app.run('up')).toExit(6);
    expect(await app.columns('a')).toEqual(['id', 'n']);

    expect(await app.run('up --resume --accept-stale')).toExit(0);
    expect(await app.columns('a')).toEqual(['n']);
  });

  test("a guard that reads through a function of the user's is not answered from the record", async () => {
    const body = engine.isPostgres
      ? "LANGUAGE sql AS 'SELECT count(*) FROM a'"
      : 'READS SQL DATA RETURN (SELECT count(*) FROM a)';
    const app = await halfApplied(
      engine,
      `${create('a')} await sql("CREATE FUNCTION used() RETURNS bigint ${body}"); await sql('SELECT used()');`,
    );
    expect(app.failure.remedy).toContain('cannot be resumed: it read through a function that may also write');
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
});

onMysql((engine) => {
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

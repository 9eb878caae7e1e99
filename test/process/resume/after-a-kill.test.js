const { create, gate, onBothEngines, onMysql, until } = require('../../support');
const { ids, insert, loose } = require('../../support/half-applied');

onBothEngines((engine) => {
  const START = create('a') + insert(1);

  test('after a kill among changes to rows it needs a person', async () => {
    const index = `await q.addIndex('a', ['id'], { concurrently: true });`;
    const app = await engine.app({ '1-x.js': loose(create('a') + index + insert(1) + gate()) });
    const runner = app.startProcess();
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
    const runner = app.startProcess();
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

onMysql((engine) => {
  test.each([
    [1001, 0],
    [1, 6],
  ])('after a kill late among many ALTERs, a table of %i rows gives exit %i', async (rows, exitCode) => {
    const alters = `for (let n = 0; n < 7; n++) await q.addColumn('a', 'c' + n, S.INTEGER);`;
    const app = await engine.app({ '1-x.js': loose(alters + gate()) });
    await app.query(`CREATE TABLE a (id int); INSERT INTO a VALUES ${Array(rows).fill('(1)')}`);
    const runner = app.startProcess();
    await app.reached();
    await runner.kill();
    app.open();
    expect(await app.run('--resume')).toExit(exitCode);
    expect(await app.columns('a')).toHaveLength(8);
  });
});

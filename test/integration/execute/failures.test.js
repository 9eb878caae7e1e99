const { create, gate, migration, onBothEngines, onPostgres, table, tables } = require('../../support');

onBothEngines((engine) => {
  const afterAChange = engine.isPostgres ? 1 : 6;

  test.each([
    ['at the end', `sql('SELECT * FROM nowhere');`],
    ['in the middle', `sql('SELECT * FROM nowhere'); await sql('SELECT 1'); await sql('SELECT 2');`],
    ['down a chain', `sql('SELECT 1').then(() => q.addColumn('nowhere', 'x', S.INTEGER));`],
    [
      'in a transaction',
      `q.sequelize.transaction(async (transaction) => { await new Promise((r) => setTimeout(r, 100)); await sql('SELECT * FROM nowhere', { transaction }); });`,
    ],
  ])('a failing query that is not awaited, %s, fails the migration', async (_, body) => {
    const app = await engine.app({ '1-a.js': migration(body), '2-b.js': table('b') });
    const result = await app.run();
    expect(result).toExit(1);
    expect(result.error).toMatchObject({ migration: '1-a.js', statement: expect.stringContaining('nowhere') });
    expect(await app.history()).toEqual([]);
  });

  test('queries that are not awaited are done before the file is recorded, and a handled failure is none', async () => {
    const body = `q.createTable('a', { kind: S.ENUM('x') }).then(() => q.addColumn('a', 'n', S.INTEGER)); sql('SELECT * FROM nowhere').catch(() => {});`;
    const app = await engine.app({ '1-a.js': migration(body) });
    expect(await app.run()).toExit(0);
    expect(await app.columns('a')).toEqual(['kind', 'n']);
  });

  test('an error gives the migration, the statement and what the database said, but no password', async () => {
    const body = `console.log(q.sequelize.config); await sql('INSERT INTO a VALUES (1)');`;
    const setUp = `await sql('CREATE TABLE a (id INTEGER PRIMARY KEY)'); await sql('INSERT INTO a VALUES (1)');`;
    const app = await engine.app({ '1-a.js': migration(setUp), '2-b.js': migration(body) });
    const result = await app.run('--debug');
    expect(result).toExit(1);
    expect(result.error).toMatchObject({
      migration: '2-b.js',
      statement: 'INSERT INTO a VALUES (1)',
      msg: expect.stringMatching(/duplicate/i),
      database: engine.isPostgres
        ? { code: '23505', detail: 'Key (id)=(1) already exists.', constraint: 'a_pkey' }
        : { errno: 1062 },
    });
    expect(result.all('console')[0].msg).toContain("password: '***'");
    expect(result.all('sql')[0].msg).toBe('CREATE TABLE a (id INTEGER PRIMARY KEY)');
    expect(result.summary.applied).toEqual(['1-a.js']);
  });

  test('add a column, then throw: rolled back, or marked against a blind rerun', async () => {
    const app = await engine.app({
      ...tables('a'),
      '2-b.js': migration(`await q.addColumn('a', 'n', S.INTEGER); throw new Error('boom');`),
    });
    expect(await app.run()).toExit(afterAChange);
    expect(await app.columns('a')).toEqual(engine.isPostgres ? ['id'] : ['id', 'n']);
    const again = await app.run();
    expect(again).toExit(afterAChange);
    expect(again.all('migration.start')).toHaveLength(engine.isPostgres ? 1 : 0);
    expect(again.said).toMatch(engine.isPostgres ? /boom/ : /finished 1 statement.*ADD `n`.*boom.*resolve 2-b\.js/);
  });

  test('an undo that fails gets the same protection', async () => {
    const app = await engine.app({
      '1-a.js': migration(create('a'), `await q.dropTable('a'); throw new Error('boom');`),
    });
    await app.run();
    expect(await app.run('undo')).toExit(afterAChange);
    expect(await app.history()).toEqual(['1-a.js']);
    expect(await app.tables()).toEqual(engine.isPostgres ? ['a'] : []);
    expect(await app.run()).toExit(engine.isPostgres ? 0 : 6);
  });

  test.each([
    [
      'a table lock',
      `await q.addColumn('a', 'x', S.INTEGER, { transaction }); await sql('INSERT INTO a (id) VALUES (2)', { transaction }); await q.addColumn('a', 'y', S.INTEGER);`,
    ],
    ['a row lock', `await sql('UPDATE a SET id = 2', { transaction }); await sql('UPDATE a SET id = 3');`],
  ])('forgetting to pass the transaction does not hang on %s, and the error says so', async (kind, body) => {
    // On MySQL a schema change ends the transaction, so there the lock has to come from a row.
    const inner = engine.isPostgres ? body : body.replace(/^await q\.addColumn.*?;/, '');
    const app = await engine.app({
      '1-a.js': migration(`${create('a')} await sql('INSERT INTO a VALUES (1)');`),
      '2-b.js': migration(`await q.sequelize.transaction(async (transaction) => { ${inner} });`),
    });
    const result = await app.run('', {}, { selfBlocked: 500 });
    expect(result).toExit(1);
    expect(result.said).toMatch(/own open transaction.*Pass \{ transaction \}/);
    expect(await app.query('SELECT * FROM a')).toEqual([{ id: 1 }]);
    expect(await app.states()).toMatchObject({ '2-b.js': 'pending' });
  });

  test('every file is loaded and checked before the first one runs', async () => {
    const app = await engine.app({ ...tables('a'), '2-b.js': 'module.exports = {\n  up() { ] }\n}' });
    const result = await app.run();
    expect(result).toExit(2);
    expect(result.error).toMatchObject({ migration: '2-b.js', stack: expect.stringContaining('2-b.js:2') });
    expect(await app.allTables()).toEqual([]);
  });
});

onPostgres((engine) => {
  test('a query that comes after its file has finished is not run, and fails the run', async () => {
    const app = await engine.app({
      '1-a.js': migration(`setTimeout(() => sql('CREATE TABLE late (id int)').catch(() => {}), 300);`),
      '2-b.js': migration(`await new Promise((resolve) => setTimeout(resolve, 5000));`),
    });
    const result = await app.run();
    expect(result).toExit(1);
    expect(result.said).toMatch(/1-a\.js sent a query after it had finished/);
    expect(await app.tables()).toEqual([]);
  });

  test('anything slow reports progress', async () => {
    const app = await engine.app({ '1-a.js': migration(gate()) });
    const runner = app.start('', {}, { progressEvery: 100 });
    await runner.logged('progress', { migration: '1-a.js' });
    app.open();
    expect(await runner.done).toExit(0);
  });
});

// A query of the application's that is chosen as a deadlock's victim rejects, and so fails its test.
const { migration, onBothEngines, onPostgres, waitingTest } = require('../../support');
const { ADD_COLUMN, appWith, holding, pause, rowsUpTo, untilBlocked, USERS } = require('../../support/traffic');

onBothEngines((engine) => {
  waitingTest(
    'the application can hold a row that a loop waits for, and then write one that it has passed',
    async () => {
      const setUp = `CREATE TABLE items (id int PRIMARY KEY, n int); INSERT INTO items (id) VALUES ${rowsUpTo(60)}`;
      const app = await appWith(engine, setUp, {
        '1-a.js': migration(`for (let id = 1; id <= 60; id++) await q.bulkUpdate('items', { n: 1 }, { id });`),
      });
      const application = await holding(app, 'SELECT * FROM items WHERE id = 50 FOR UPDATE');
      const runner = app.start();
      // By then PostgreSQL has made its one check of the file's wait, so it would choose the application.
      await app.untilRunningFor('UPDATE%items', 1.2);
      await application.query('UPDATE items SET n = n + 1 WHERE id = 40; COMMIT');
      expect(await runner.done).toExit(0);
      expect(await app.values('SELECT n FROM items WHERE id IN (40, 50) ORDER BY id')).toEqual([2, 1]);
    },
  );

  waitingTest("one of a file's transactions may wait for another that runs beside it", async () => {
    const add = `q.sequelize.transaction(async (transaction) => {
      await sql('UPDATE counters SET n = n + 1', { transaction }); ${pause(1200)}
    })`;
    const app = await appWith(engine, 'CREATE TABLE counters (n int); INSERT INTO counters VALUES (0)', {
      '1-a.js': migration(`await Promise.all([${add}, ${add}]);`),
    });
    expect(await app.run('', {}, { selfBlocked: 500 })).toExit(0);
    expect(await app.values('SELECT n FROM counters')).toEqual([2]);
  });
});

onPostgres((engine) => {
  waitingTest.each([
    ['an index', `await q.addIndex('users', ['name']);`],
    [
      "a new table's foreign key",
      `await q.createTable('posts', { userId: { type: S.INTEGER, references: { model: 'users', key: 'id' } } });`,
    ],
  ])('a reader can go on to write while an ALTER waits for it, after %s on the same table', async (_, first) => {
    const app = await appWith(engine, USERS, { '1-a.js': migration(first + ADD_COLUMN) });
    const application = await holding(app, 'SELECT * FROM users');
    const runner = app.start();
    await untilBlocked(app);
    await application.query("INSERT INTO users VALUES (3, 'c'); COMMIT");
    expect(await runner.done).toExit(0);
    expect([await app.count('users'), await app.columns('users')]).toEqual([3, ['id', 'name', 'n']]);
  });

  waitingTest('the application can hold the second table of a file, and queue behind it for the first', async () => {
    const app = await appWith(engine, USERS, {
      '1-a.js': migration(`${ADD_COLUMN} await q.addColumn('orders', 'n', S.INTEGER);`),
    });
    const report = await holding(app, 'SELECT * FROM users');
    const application = await holding(app, 'INSERT INTO orders VALUES (1)');
    const runner = app.start();
    await untilBlocked(app);
    // The file gets the first table just before the server checks the application's wait, which it does after a second.
    await Promise.all([
      application.query('SELECT * FROM users; COMMIT'),
      report.query('SELECT pg_sleep(0.75); COMMIT'),
    ]);
    expect(await runner.done).toExit(0);
    expect([await app.count('orders'), await app.columns('orders')]).toEqual([1, ['id', 'n']]);
  });
});

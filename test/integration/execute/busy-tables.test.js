const { readFileSync } = require('node:fs');
const { join } = require('node:path');
const { migration, onBothEngines, onMysql, onPostgres, tables, waitingTest } = require('../../support');

const ALTER = `await q.addColumn('a', 'n', S.INTEGER);`;
const COUNT_CALLS = `require('fs').appendFileSync('calls', 'x');`;
const GIVE_UP_SOON = { MIGRATE_DDL_RETRY_FOR: '500ms' };

onBothEngines((engine) => {
  const { isPostgres } = engine;

  /** Tables a and b, a long reader on a, and one more migration. */
  async function busyApp(body, extra) {
    const app = await engine.app(tables('a', 'b'));
    await app.run();
    app.add({ '3-c.js': migration(body, '', extra) });
    const reader = await app.session();
    await reader.query('BEGIN; SELECT * FROM a');
    const [{ id }] = await reader.query(`SELECT ${isPostgres ? 'pg_backend_pid' : 'CONNECTION_ID'}() AS id`);
    return { app, reader, readerId: id, calls: () => readFileSync(join(app.dir, 'calls'), 'utf8').length };
  }

  waitingTest(
    'other readers get through while an ALTER waits behind a long one, and only the statement is tried again',
    async () => {
      const { app, reader, readerId, calls } = await busyApp(
        `${COUNT_CALLS} await q.addColumn('b', 'n', S.INTEGER); try { ${ALTER} } catch {}`,
      );
      const runner = app.start();
      await app.untilRunning('ALTER TABLE%a_ ADD');
      // These would wait for as long as the long reader, were the ALTER to stay in the queue or b to stay locked.
      await app.query('SELECT * FROM a');
      await app.query('SELECT * FROM b');
      const busy = await runner.logged('table.busy', { migration: '3-c.js' });
      expect(busy.blockers.join()).toContain(` ${readerId} (`);
      await reader.query('COMMIT');

      expect(await runner.done).toExit(0);
      expect([await app.columns('a'), await app.columns('b')]).toEqual([
        ['id', 'n'],
        ['id', 'n'],
      ]);
      expect([busy.retrying, calls()]).toEqual(['statement', 1]);
    },
  );

  waitingTest("when the time is up it is exit 4, and the file's catch cannot hide it", async () => {
    const { app } = await busyApp(`try { ${ALTER} } catch {}`);
    const result = await app.run('', GIVE_UP_SOON);
    expect(result).toExit(4);
    expect(result.error.statement).toMatch(/ALTER TABLE/);
    expect(await app.states()).toMatchObject({ '3-c.js': 'pending' });
  });

  waitingTest('once part has committed, a lone statement is sent again but the file is not', async () => {
    const { app, reader, calls } = await busyApp(
      `${COUNT_CALLS} await sql('INSERT INTO b VALUES (1)'); ${ALTER}`,
      'transaction: false',
    );
    const runner = app.start();
    await runner.logged('table.busy', { retrying: 'statement' });
    await reader.query('COMMIT');
    expect(await runner.done).toExit(0);
    expect([calls(), await app.count('b')]).toEqual([1, 1]);
  });

  const lockedRow = `await q.sequelize.transaction(async (transaction) => { await sql('INSERT INTO b VALUES (2)', { transaction }); await sql('UPDATE a SET id = 3', { transaction }); });`;
  async function appWithLockedRow(body) {
    const busy = await busyApp(COUNT_CALLS + body + lockedRow);
    await busy.app.query('INSERT INTO a VALUES (1)');
    await busy.reader.query('UPDATE a SET id = 2');
    return busy;
  }

  waitingTest('a transaction for each batch waits for a locked row, however long, and names who has it', async () => {
    const { app, reader, readerId, calls } = await appWithLockedRow(
      lockedRow.replace('UPDATE a SET id = 3', 'SELECT 1'),
    );
    const runner = app.start('', { MIGRATE_DDL_RETRY_FOR: '0' }, { progressEvery: 500 });
    expect((await runner.logged('statement.waiting')).blockers.join()).toContain(` ${readerId} (`);
    await runner.logged('statement.waiting', {}, 2);
    await reader.query('COMMIT');
    expect(await runner.done).toExit(0);
    expect([calls(), await app.values('SELECT id FROM b')]).toEqual([1, [2, 2]]);
  });

  waitingTest('with nothing committed, the wait for a row ends after MIGRATE_DDL_RETRY_FOR', async () => {
    const { app } = await appWithLockedRow('');
    expect(await app.run('', GIVE_UP_SOON)).toExit(4);
    expect(await app.count('b')).toBe(0);
  });

  waitingTest('inside its own transaction a statement is tried again, and the file is not', async () => {
    const { app, reader, calls } = await busyApp(
      `${COUNT_CALLS} await q.sequelize.transaction(async (transaction) => {
         await sql('INSERT INTO b VALUES (1)', { transaction }); await q.addColumn('a', 'n', S.INTEGER, { transaction });
       });`,
    );
    const runner = app.start();
    await runner.logged('table.busy', { retrying: 'statement' });
    await reader.query('COMMIT');
    expect(await runner.done).toExit(0);
    expect([calls(), await app.count('b'), await app.columns('a')]).toEqual([1, 1, ['id', 'n']]);
  });

  const alter = 'ALTER TABLE a ADD n int';
  waitingTest.each(
    isPostgres
      ? [
          ['a handler in a block', [`DO $$ BEGIN ${alter}; EXCEPTION WHEN others THEN NULL; END $$`], 'table.busy'],
          [
            "a handler in a table's trigger",
            [
              `CREATE FUNCTION f() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN ${alter}; RETURN NEW; EXCEPTION WHEN others THEN RETURN NEW; END $$`,
              'CREATE TRIGGER f AFTER INSERT ON b FOR EACH ROW EXECUTE FUNCTION f()',
              'INSERT INTO b VALUES (1)',
            ],
            'statement.waiting',
          ],
          [
            'a handler for cancels',
            [`DO $$ BEGIN ${alter}; EXCEPTION WHEN query_canceled THEN NULL; END $$`],
            'statement.waiting',
          ],
          [
            'a catch after SET LOCAL lock_timeout in an earlier transaction',
            ['BEGIN', 'SET LOCAL lock_timeout = 50', 'COMMIT', alter],
            'table.busy',
          ],
        ]
      : [
          [
            "a procedure's handler",
            [
              `CREATE PROCEDURE p() BEGIN DECLARE CONTINUE HANDLER FOR SQLEXCEPTION BEGIN END; ${alter}; END`,
              'CALL p()',
            ],
            'statement.waiting',
          ],
          [
            'a catch around a prepared statement',
            [`SET @text = '${alter}'`, 'PREPARE s FROM @text', 'EXECUTE s'],
            'table.busy',
          ],
        ],
  )('%s cannot swallow the wait for a busy table', async (_, queries, event) => {
    const { app, reader } = await busyApp(
      `for (const text of ${JSON.stringify(queries)}) await sql(text).catch(() => {});`,
    );
    const runner = app.start();
    await runner.logged(event);
    await reader.query('COMMIT');
    expect(await runner.done).toExit(0);
    expect(await app.columns('a')).toEqual(['id', 'n']);
  });

  waitingTest('0 means no limit', async () => {
    const { app, reader } = await busyApp(ALTER);
    const runner = app.start('', { MIGRATE_DDL_LOCK_TIMEOUT: '0' });
    await app.untilRunningFor('ALTER TABLE', 2);
    await reader.query('COMMIT');
    const result = await runner.done;
    expect([result.code, result.all('table.busy')]).toEqual([0, []]);
  });

  waitingTest("a timeout that the file chose is the file's to catch", async () => {
    const own = isPostgres ? 'SET lock_timeout = 50' : 'SET lock_wait_timeout = 1';
    const { app } = await busyApp(
      `await sql('${own}'); try { ${ALTER} } catch { await sql('INSERT INTO b VALUES (1)'); }`,
    );
    expect(await app.run()).toExit(0);
    expect(await app.count('b')).toBe(1);
  });
});

onPostgres((engine) => {
  waitingTest('a concurrent index build is exempt', async () => {
    const app = await engine.app(tables('a'));
    await app.run();
    app.add({
      '2-b.js': migration(
        `await q.addIndex('a', ['id'], { concurrently: true }); console.log((await sql('SHOW lock_timeout'))[0].lock_timeout);`,
      ),
    });
    const writer = await app.session();
    await writer.query('BEGIN; INSERT INTO a VALUES (1)');
    const runner = app.start('', { MIGRATE_DDL_LOCK_TIMEOUT: '100ms' });
    await runner.logged('transaction.ended');
    await app.untilRunningFor('CONCURRENTLY', 0.7);
    await writer.query('COMMIT');
    const result = await runner.done;
    expect([result.code, result.all('table.busy'), result.all('console')[0].msg]).toEqual([0, [], '0']);
  });

  waitingTest.each([
    [
      'a query of its own',
      `await sql('INSERT INTO prices (cents) VALUES (' + price.amount + ')'); ${ALTER}`,
      'table.busy',
    ],
    [
      'a block',
      `await sql('DO $x$ BEGIN INSERT INTO prices (cents) VALUES (' + price.amount + '); ALTER TABLE a ADD n int; END $x$');`,
      'statement.waiting',
    ],
  ])("a module's state and a sequence are used once, when %s inserts before a busy table", async (_, body, event) => {
    const app = await engine.app({
      '1-a.js': migration(`const price = require('../price.json'); price.amount *= 100; ${body}`),
    });
    app.write({ 'price.json': { amount: 5 } });
    await app.query('CREATE TABLE a (id int); CREATE TABLE prices (id serial, cents int)');
    const reader = await app.session();
    await reader.query('BEGIN; SELECT * FROM a');
    const runner = app.start('', { MIGRATE_DDL_LOCK_TIMEOUT: '100ms' });
    await runner.logged(event);
    await reader.query('COMMIT');
    expect(await runner.done).toExit(0);
    expect(await app.query('SELECT * FROM prices')).toEqual([{ id: 1, cents: 500 }]);
  });

  waitingTest('what a file sends beside a statement that is tried again is sent once', async () => {
    const app = await engine.app(tables('a', 'b'));
    await app.run();
    const late = `new Promise((resolve) => setTimeout(resolve, 600)).then(() => sql('INSERT INTO b VALUES (1)'))`;
    app.add({ '3-c.js': migration(`await Promise.all([q.addColumn('a', 'n', S.INTEGER), ${late}]);`) });
    const reader = await app.session();
    await reader.query('BEGIN; SELECT * FROM a');
    const runner = app.start('', { MIGRATE_DDL_LOCK_TIMEOUT: '100ms' });
    await runner.logged('table.busy');
    await reader.query('COMMIT');
    expect(await runner.done).toExit(0);
    expect(await app.count('b')).toBe(1);
  });
});

onMysql((engine) => {
  waitingTest('a write that waits half way through a table that cannot roll back is sent once', async () => {
    const app = await engine.app({ '1-a.sql': 'INSERT INTO copies SELECT id FROM source ORDER BY id' });
    await app.query(
      'CREATE TABLE source (id int PRIMARY KEY); INSERT INTO source VALUES (1), (2); CREATE TABLE copies (id int) ENGINE=MyISAM',
    );
    const holder = await app.session();
    await holder.query('BEGIN; SELECT * FROM source WHERE id = 2 FOR UPDATE');
    const runner = app.start();
    await runner.logged('statement.waiting');
    await holder.query('COMMIT');
    expect(await runner.done).toExit(0);
    expect(await app.values('SELECT id FROM copies')).toEqual([1, 2]);
  });
});

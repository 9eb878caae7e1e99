const { gate, migration, onBothEngines, onPostgres, proxyFor, tables, until, waitingTest } = require('../../support');
const { expectRecoveryOrMark, slowApp } = require('../../support/interrupted');

const TABLE = 'CREATE TABLE a (id int PRIMARY KEY, name varchar(30))';
const loop = (count, body) => `for (let id = 1; id <= ${count}; id++) ${body}`;
const INSERT = `await q.bulkInsert('a', [{ id }]);`;

onBothEngines((engine) => {
  const { isPostgres } = engine;

  waitingTest('a loop does not note each of its writes, but a kill after it names the next statement', async () => {
    const body = `await sql('${TABLE}'); ${loop(600, INSERT)} await sql('DELETE FROM a WHERE id = 1'); ${gate()}`;
    const app = await engine.app({ '1-a.js': migration(body, '', 'transaction: false') });
    let notes = 0;
    const proxy = await proxyFor(app, { onRequest: (_, data) => (notes += Number(/SET statements_done/.test(data))) });
    const runner = app.startProcess('', proxy.readableEnv);
    await app.reached();
    await until(async () => /^DELETE/.test(await app.values(`SELECT last_statement FROM ${app.journalTable}`)));
    runner.kill();
    await runner.done;
    expect(notes).toBeLessThan(300);
    expect((await app.run()).error.msg).toMatch(/at least 60[12] statements, and last began: DELETE FROM a/);
  });

  waitingTest('after SIGKILL in a long statement, the next run recovers or shows how far it got', async () => {
    const app = await slowApp(engine, isPostgres ? 60 : 4);
    const runner = app.startProcess();
    await app.untilRunning('AS slow');
    runner.kill();
    const next = await expectRecoveryOrMark(app);
    expect(await app.running('AS slow')).toEqual([]);
    if (!isPostgres) {
      expect(next.error.msg).toMatch(/finished at least 1 statement, and last began: INSERT INTO a SELECT/);
    }
  });

  waitingTest('after SIGKILL, a file of rows that asked for a transaction has left nothing', async () => {
    const insert = `await sql('INSERT INTO a VALUES (7)');`;
    const app = await engine.app({ ...tables('a'), '2-b.js': migration(insert + gate(), '', 'transaction: true') });
    const runner = app.startProcess();
    await app.reached();
    runner.kill();
    await runner.done;
    app.open();
    expect((await app.run()).all('migration.applied')).toMatchObject([{ atomic: true }]);
    expect(await app.count('a')).toBe(1);
  });

  waitingTest('the next run never works beside an orphaned statement', async () => {
    const app = await slowApp(engine);
    const proxy = await proxyFor(app);
    const runner = app.startProcess('', proxy.env);
    const orphan = await app.untilRunning('AS slow');
    proxy.goSilent();
    runner.kill();
    const next = await app.run('--lock-timeout 500ms');
    expect(next).toExit(4);
    expect(next.error.msg).toContain(` ${orphan} (`);
    await app.endSession(orphan);
  });
});

onPostgres((engine) => {
  const ownTransaction = `await q.sequelize.transaction((transaction) => sql('INSERT INTO a VALUES (1)', { transaction }));`;

  waitingTest("a kill just after the file's own COMMIT leaves it not applied at all", async () => {
    const app = await engine.app({ '1-a.js': migration(`${ownTransaction} process.kill(process.pid, 'SIGKILL');`) });
    await app.query('CREATE TABLE a (id int PRIMARY KEY)');
    await app.runProcess();
    app.add({ '1-a.js': migration(ownTransaction) });
    expect((await app.run()).all('migration.applied')).toMatchObject([{ atomic: true }]);
    expect(await app.count('a')).toBe(1);
  });
});

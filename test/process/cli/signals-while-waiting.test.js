const { freePort } = require('../../servers/process');
const { gate, migration, onBothEngines, tables, waitingTest } = require('../../support');

onBothEngines((engine) => {
  waitingTest('a signal during the back-off stops the run, with nothing left', async () => {
    const app = await engine.app({ '1-a.js': migration(`await q.addColumn('a', 'n', S.INTEGER);`) });
    await app.query('CREATE TABLE a (id int)');
    await (await app.session()).query('BEGIN; SELECT * FROM a');
    const runner = app.startProcess();
    await runner.logged('table.busy');
    runner.kill('SIGTERM');
    expect(await runner.done).toExit(143);
    expect(await app.states()).toMatchObject({ '1-a.js': 'pending' });
  });

  waitingTest('a server that never comes is exit 3, and a signal ends the wait', async () => {
    const app = await engine.app(tables('a'));
    const env = { DATABASE_URL: app.urlVia({ port: await freePort() }) };
    expect((await app.run('--connect-timeout 300ms', env)).error).toMatchObject({
      exitCode: 3,
      msg: expect.stringContaining('ECONNREFUSED'),
    });
    const waiter = app.startProcess('', env);
    await waiter.logged('connect.waiting');
    waiter.kill('SIGINT');
    expect(await waiter.done).toExit(130);
  });

  waitingTest('a signal ends the wait for the lock', async () => {
    const app = await engine.app({ '1-a.js': migration(gate()) });
    app.start();
    await app.reached();
    const waiter = app.startProcess();
    await waiter.logged('lock.waiting');
    waiter.kill('SIGTERM');
    expect(await waiter.done).toExit(143);
  });
});

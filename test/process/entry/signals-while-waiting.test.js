const { readFileSync } = require('node:fs');
const { join } = require('node:path');
const { freePort } = require('../../servers/process');
const { gate, migration, onBothEngines, tables, waitingTest } = require('../../support');

const ALTER = `await q.addColumn('a', 'n', S.INTEGER);`;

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

  waitingTest('a signal during the back-off stops the run, with nothing left', async () => {
    const { app } = await busyApp(ALTER);
    const runner = app.startProcess();
    await runner.logged('table.busy');
    runner.kill('SIGTERM');
    expect(await runner.done).toExit(143);
    expect(await app.states()).toMatchObject({ '3-c.js': 'pending' });
  });
});

onBothEngines((engine) => {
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
});

onBothEngines((engine) => {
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

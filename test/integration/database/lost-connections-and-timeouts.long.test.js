const { create, gate, migration, onBothEngines, onPostgres, proxyFor, tables, waitingTest } = require('../../support');
const { expectRecoveryOrMark, slowApp } = require('../../support/interrupted');

onBothEngines((engine) => {
  const { isPostgres } = engine;
  waitingTest('MIGRATE_TIMEOUT cancels the statement on the server, whatever the file catches', async () => {
    const app = await slowApp(engine);
    await app.run('up --step 1');
    const result = await app.run('', { MIGRATE_TIMEOUT: '5s' });
    expect(result).toExit(isPostgres ? 1 : 6);
    expect(result.error).toMatchObject({ migration: '2-b.js', msg: expect.stringContaining('MIGRATE_TIMEOUT') });
    expect(await app.running('AS slow')).toEqual([]);
    await expectRecoveryOrMark(app);
  });

  waitingTest('once the lock connection is ended, no further statement is sent', async () => {
    const app = await slowApp(engine);
    const runner = app.start();
    await app.endSession(await app.untilRunning('AS slow'));
    expect(await runner.done).toExit(3);
    await expectRecoveryOrMark(app);
  });

  waitingTest('a connection that is ended between statements is noticed at once', async () => {
    const app = await engine.app({
      '1-a.js': migration(
        `console.log(Object.values((await sql('SELECT ${isPostgres ? 'pg_backend_pid' : 'CONNECTION_ID'}()'))[0][0])[0]); ${gate()}`,
      ),
    });
    const runner = app.start();
    await app.endSession((await runner.logged('console')).msg);
    expect(await runner.done).toExit(3);
  });

  waitingTest('on a link that goes silent, the runner gives up and the server frees the lock', async () => {
    const app = await slowApp(engine, 2);
    const proxy = await proxyFor(app);
    const runner = app.start('', { ...proxy.env, MIGRATE_SILENCE_TIMEOUT: '3s' });
    await app.untilRunning('AS slow');
    proxy.goSilent();
    const result = await runner.done;
    expect(result).toExit(3);
    expect(result.error.msg).toMatch(/silent/);
    await expectRecoveryOrMark(app);
  });

  waitingTest('a slow statement, a pause and a blocking child process are not taken for a silent link', async () => {
    const app = await engine.app({
      '1-a.js': migration(
        `await sql('SELECT ${engine.sleepFor(3)}'); await new Promise((resolve) => setTimeout(resolve, 3000)); ${create('a')}`,
      ),
      '2-b.js': migration(`require('child_process').execSync('sleep 3'); ${create('b')}`),
    });
    expect(await app.run('', { MIGRATE_SILENCE_TIMEOUT: '2s' })).toExit(0);
  });
});

onPostgres((engine) => {
  waitingTest('a timeout while the answer to a COMMIT is lost does not claim that nothing is left', async () => {
    const app = await engine.app(tables('a'));
    const proxy = await proxyFor(app, { onRequest: (_, data) => data.includes('SET CONSTRAINTS') && proxy.goSilent() });
    expect(await app.run('--timeout 5s --silence-timeout 7s', proxy.readableEnv)).toExit(3);
    expect(await app.history()).toEqual(['1-a.js']);
  });
});

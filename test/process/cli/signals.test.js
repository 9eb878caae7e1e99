const {
  create,
  gate,
  migration,
  onBothEngines,
  onPostgres,
  table,
  tables,
  until,
  waitingTest,
} = require('../../support');
const { expectRecoveryOrMark, slowApp } = require('../../support/interrupted');

onBothEngines((engine) => {
  const { isPostgres } = engine;
  waitingTest.each([
    ['SIGTERM', 143],
    ['SIGINT', 130],
  ])('%s lets the current migration finish and starts nothing new', async (signal, code) => {
    const app = await engine.app({ '1-a.js': migration(gate() + create('a')), '2-b.js': table('b') });
    const runner = app.startProcess();
    await app.reached();
    runner.kill(signal);
    await runner.logged('stopping');
    app.open();
    expect((await runner.done).summary).toMatchObject({ exitCode: code, applied: ['1-a.js'] });
    expect(await app.tables()).toEqual(['a']);
  });

  waitingTest(
    'after the grace period the statement is cancelled on the server, whatever the file catches',
    async () => {
      const app = await slowApp(engine);
      const runner = app.startProcess('', { MIGRATE_SHUTDOWN_GRACE: '200ms' });
      await app.untilRunning('AS slow');
      runner.kill('SIGTERM');
      expect(await runner.done).toExit(isPostgres ? 143 : 6);
      expect(await app.running('AS slow')).toEqual([]);
      await expectRecoveryOrMark(app);
    },
  );

  waitingTest.each([
    ['a signal', 'startProcess', { MIGRATE_SHUTDOWN_GRACE: '100ms' }, 143],
    // In a host, so that none of the time goes on starting Node.
    ['MIGRATE_TIMEOUT', 'start', { MIGRATE_TIMEOUT: '4s' }, 1],
  ])(
    'after %s, a file that cannot be rolled back finishes, and the next run waits for it',
    async (_, start, env, code) => {
      const app = await engine.app({
        '1-a.js': migration(create('a') + gate(), '', 'transaction: false'),
        '2-b.js': table('b'),
      });
      const runner = app[start]('', { ...env, MIGRATE_SHUTDOWN_LIMIT: '1m' });
      await app.reached();
      if (code === 143) runner.kill('SIGTERM');
      await runner.logged('stopping.deferred');
      const retried = app.start();
      await retried.logged('lock.waiting');
      app.open();
      expect((await runner.done).summary).toMatchObject({ exitCode: code, applied: ['1-a.js'] });
      expect((await retried.done).summary).toMatchObject({ exitCode: 0, applied: ['2-b.js'] });
    },
  );

  waitingTest.each([
    ['that can be rolled back is cancelled after the grace period', true, '1h', 143],
    ['that cannot is cancelled at the second limit', false, '500ms', 6],
  ])('a file %s', async (_, transaction, limit, code) => {
    const app = await engine.app({
      ...tables('a'),
      '2-b.js': migration(`await sql('INSERT INTO a VALUES (1)'); ${gate()}`, '', `transaction: ${transaction}`),
    });
    const runner = app.startProcess('', { MIGRATE_SHUTDOWN_GRACE: '100ms', MIGRATE_SHUTDOWN_LIMIT: limit });
    await app.reached();
    runner.kill('SIGTERM');
    expect(await runner.done).toExit(code);
  });
});

onPostgres((engine) => {
  waitingTest('a concurrent index build outlasts the grace period', async () => {
    const app = await engine.app({ '1-a.sql': 'CREATE INDEX CONCURRENTLY i ON a (id)' });
    await app.query('CREATE TABLE a (id int)');
    const writer = await app.session();
    await writer.query('BEGIN; INSERT INTO a VALUES (1)');
    const runner = app.startProcess('--shutdown-grace 0 --shutdown-limit 1m');
    await app.untilRunning('CONCURRENTLY');
    runner.kill('SIGTERM');
    await runner.logged('stopping.deferred');
    await writer.query('COMMIT');
    expect(await runner.done).toExit(0);
  });

  waitingTest('a statement that swallows its cancellation loses its connection', async () => {
    const stubborn =
      'DO $$ BEGIN LOOP BEGIN PERFORM pg_sleep(60); EXCEPTION WHEN query_canceled THEN END; END LOOP; END $$';
    const app = await engine.app({
      '1-a.js': migration(`${create('a')} await sql('${stubborn}');`, '', 'transaction: true'),
    });
    const runner = app.startProcess('--shutdown-grace 1h', {}, { sameSignal: 0, cancelFor: 1000 });
    await app.untilRunning('query_canceled');
    runner.kill('SIGINT');
    await runner.logged('stopping');
    // A second signal skips the grace period.
    runner.kill('SIGINT');
    expect(await runner.done).toExit(130);
    await until(async () => (await app.running('query_canceled')).length === 0);
    expect(await app.tables()).toEqual([]);
  });
});

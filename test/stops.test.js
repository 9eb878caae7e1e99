const {
  create,
  gate,
  migration,
  onBothEngines,
  onPostgres,
  proxyFor,
  sleep,
  table,
  tables,
  until,
} = require('./support');

onBothEngines((engine) => {
  const { isPostgres } = engine;
  /** A change, then a statement that takes long, which the file tries to catch. */
  const slowApp = (seconds = 60) =>
    engine.app({
      ...tables('a'),
      '2-b.js': migration(
        `await sql('INSERT INTO a VALUES (7)'); await sql('${engine.slowInsert('a', seconds)}').catch(() => {}); await sql('INSERT INTO a VALUES (8)');`,
      ),
    });

  async function expectRecoveryOrMark(app) {
    const rowsBefore = await app.values('SELECT id FROM a WHERE id > 1');
    app.add({ '2-b.js': migration(`await sql('INSERT INTO a VALUES (7)');`) });
    const next = await app.run('--lock-timeout 20s');
    expect(next).toExit(isPostgres ? 0 : 6);
    expect(rowsBefore).toEqual(isPostgres ? [] : [7]);
    expect(await app.values('SELECT id FROM a WHERE id > 1')).toEqual([7]);
    return next;
  }

  test.each([
    ['SIGTERM', 143],
    ['SIGINT', 130],
  ])('%s lets the current migration finish and starts nothing new', async (signal, code) => {
    const app = await engine.app({ '1-a.js': migration(gate() + create('a')), '2-b.js': table('b') });
    const runner = app.start();
    await app.reached();
    runner.kill(signal);
    await runner.logged('stopping');
    app.open();
    expect((await runner.done).summary).toMatchObject({ exitCode: code, applied: ['1-a.js'] });
    expect(await app.tables()).toEqual(['a']);
  });

  test('after the grace period the statement is cancelled on the server, whatever the file catches', async () => {
    const app = await slowApp();
    const runner = app.start('', { MIGRATE_SHUTDOWN_GRACE: '200ms' });
    await app.untilRunning('AS slow');
    runner.kill('SIGTERM');
    expect(await runner.done).toExit(isPostgres ? 143 : 6);
    expect(await app.running('AS slow')).toEqual([]);
    await expectRecoveryOrMark(app);
  });

  test('MIGRATE_TIMEOUT cancels likewise', async () => {
    const app = await slowApp();
    await app.run('up --step 1');
    const result = await app.run('', { MIGRATE_TIMEOUT: '5s' });
    expect(result).toExit(isPostgres ? 1 : 6);
    expect(result.error).toMatchObject({ migration: '2-b.js', msg: expect.stringContaining('MIGRATE_TIMEOUT') });
    expect(await app.running('AS slow')).toEqual([]);
    await expectRecoveryOrMark(app);
  });

  test.each([
    ['a signal', { MIGRATE_SHUTDOWN_GRACE: '100ms' }, 143],
    ['MIGRATE_TIMEOUT', { MIGRATE_TIMEOUT: '4s' }, 1],
  ])('after %s, a file that cannot be rolled back finishes, and the next run waits for it', async (_, env, code) => {
    const app = await engine.app({
      '1-a.js': migration(create('a') + gate(), '', 'transaction: false'),
      '2-b.js': table('b'),
    });
    const runner = app.start('', { ...env, MIGRATE_SHUTDOWN_LIMIT: '1m' });
    await app.reached();
    if (code === 143) runner.kill('SIGTERM');
    await runner.logged('stopping.deferred');
    const retried = app.start();
    await retried.logged('lock.waiting');
    app.open();
    expect((await runner.done).summary).toMatchObject({ exitCode: code, applied: ['1-a.js'] });
    expect((await retried.done).summary).toMatchObject({ exitCode: 0, applied: ['2-b.js'] });
  });

  test.each([
    ['that can be rolled back is cancelled after the grace period', true, '1h', 143],
    ['that cannot is cancelled at the second limit', false, '500ms', 6],
  ])('a file %s', async (_, transaction, limit, code) => {
    const app = await engine.app({
      ...tables('a'),
      '2-b.js': migration(`await sql('INSERT INTO a VALUES (1)'); ${gate()}`, '', `transaction: ${transaction}`),
    });
    const runner = app.start('', { MIGRATE_SHUTDOWN_GRACE: '100ms', MIGRATE_SHUTDOWN_LIMIT: limit });
    await app.reached();
    runner.kill('SIGTERM');
    expect(await runner.done).toExit(code);
  });

  test('a signal ends the wait for the lock', async () => {
    const app = await engine.app({ '1-a.js': migration(gate()) });
    app.start();
    await app.reached();
    const waiter = app.start();
    await waiter.logged('lock.waiting');
    waiter.kill('SIGTERM');
    expect(await waiter.done).toExit(143);
  });

  test('after SIGKILL in a long statement, the next run recovers or shows how far it got', async () => {
    const app = await slowApp(isPostgres ? 60 : 4);
    const runner = app.start();
    await app.untilRunning('AS slow');
    runner.kill();
    const next = await expectRecoveryOrMark(app);
    expect(await app.running('AS slow')).toEqual([]);
    if (!isPostgres) {
      expect(next.error.msg).toMatch(/finished at least 1 statement, and last began: INSERT INTO a SELECT/);
    }
  });

  test('after SIGKILL, a file of rows that asked for a transaction has left nothing', async () => {
    const insert = `await sql('INSERT INTO a VALUES (7)');`;
    const app = await engine.app({ ...tables('a'), '2-b.js': migration(insert + gate(), '', 'transaction: true') });
    const runner = app.start();
    await app.reached();
    runner.kill();
    await runner.done;
    app.open();
    expect((await app.run()).all('migration.applied')).toMatchObject([{ atomic: true }]);
    expect(await app.count('a')).toBe(1);
  });

  test('the next run never works beside an orphaned statement', async () => {
    const app = await slowApp();
    const proxy = await proxyFor(app);
    const runner = app.start('', proxy.env);
    const orphan = await app.untilRunning('AS slow');
    proxy.goSilent();
    runner.kill();
    const next = await app.run('--lock-timeout 500ms');
    expect(next).toExit(4);
    expect(next.error.msg).toContain(` ${orphan} (`);
    await app.endSession(orphan);
  });

  test('once the lock connection is ended, no further statement is sent', async () => {
    const app = await slowApp();
    const runner = app.start();
    await app.endSession(await app.untilRunning('AS slow'));
    expect(await runner.done).toExit(3);
    await expectRecoveryOrMark(app);
  });

  test('a connection that is ended between statements is noticed at once', async () => {
    const app = await engine.app({
      '1-a.js': migration(
        `console.log(Object.values((await sql('SELECT ${isPostgres ? 'pg_backend_pid' : 'CONNECTION_ID'}()'))[0][0])[0]); ${gate()}`,
      ),
    });
    const runner = app.start();
    await app.endSession((await runner.logged('console')).msg);
    expect(await runner.done).toExit(3);
  });

  test('on a link that goes silent, the runner gives up and the server frees the lock', async () => {
    const app = await slowApp(2);
    const proxy = await proxyFor(app);
    const runner = app.start('', { ...proxy.env, MIGRATE_SILENCE_TIMEOUT: '3s' });
    await app.untilRunning('AS slow');
    proxy.goSilent();
    const result = await runner.done;
    expect(result).toExit(3);
    expect(result.error.msg).toMatch(/silent/);
    await expectRecoveryOrMark(app);
  });

  test('a slow statement, a pause and a blocking child process are not taken for a silent link', async () => {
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
  test('a timeout while the answer to a COMMIT is lost does not claim that nothing is left', async () => {
    const app = await engine.app(tables('a'));
    const proxy = await proxyFor(app, { onRequest: (_, data) => data.includes('SET CONSTRAINTS') && proxy.goSilent() });
    expect(await app.run('--timeout 5s', proxy.readableEnv)).toExit(3);
    expect(await app.history()).toEqual(['1-a.js']);
  });

  test('a concurrent index build outlasts the grace period', async () => {
    const app = await engine.app({ '1-a.sql': 'CREATE INDEX CONCURRENTLY i ON a (id)' });
    await app.query('CREATE TABLE a (id int)');
    const writer = await app.session();
    await writer.query('BEGIN; INSERT INTO a VALUES (1)');
    const runner = app.start('--shutdown-grace 0 --shutdown-limit 1m');
    await app.untilRunning('CONCURRENTLY');
    runner.kill('SIGTERM');
    await runner.logged('stopping.deferred');
    await writer.query('COMMIT');
    expect(await runner.done).toExit(0);
  });

  test('a statement that swallows its cancellation loses its connection', async () => {
    const stubborn =
      'DO $$ BEGIN LOOP BEGIN PERFORM pg_sleep(60); EXCEPTION WHEN query_canceled THEN END; END LOOP; END $$';
    const app = await engine.app({ '1-a.js': migration(`${create('a')} await sql('${stubborn}');`) });
    const runner = app.start();
    await app.untilRunning('query_canceled');
    runner.kill('SIGINT');
    await runner.logged('stopping');
    await sleep(1100);
    // A second signal skips the grace period.
    runner.kill('SIGINT');
    expect(await runner.done).toExit(130);
    await until(async () => (await app.running('query_canceled')).length === 0);
    expect(await app.tables()).toEqual([]);
  });
});

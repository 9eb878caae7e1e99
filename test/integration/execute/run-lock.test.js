const {
  create,
  gate,
  migration,
  onBothEngines,
  onMysql,
  onPostgres,
  proxyFor,
  table,
  tables,
  uniqueName,
} = require('../../support');

onBothEngines((engine) => {
  test('eight runners on an empty database: one applies, all exit 0', async () => {
    const body = `await q.createTable('a', { kind: S.ENUM('x', 'y') }); await q.bulkInsert('a', [{ kind: 'x' }]);`;
    const app = await engine.app({ '1-a.js': migration(body) });
    const results = await Promise.all(Array.from({ length: 8 }, () => app.run()));
    for (const result of results) expect(result).toExit(0);
    expect(results.flatMap(({ summary }) => summary.applied)).toEqual(['1-a.js']);
    expect(await app.count('a')).toBe(1);
  });

  test('a runner that starts during a slow INSERT adds no second row', async () => {
    const app = await engine.app({
      ...tables('a'),
      '2-b.js': migration(`await sql('${engine.slowInsert('a', 2)}'); ${gate()}`),
    });
    const first = app.start();
    await app.untilRunning('AS slow');
    const second = app.start();
    await second.logged('lock.waiting');
    app.open();
    expect((await second.done).summary).toMatchObject({ exitCode: 0, applied: [] });
    expect(await first.done).toExit(0);
    expect(await app.count('a')).toBe(1);
  });

  test('the wait for the lock is bounded, and names the holder', async () => {
    const app = await engine.app({ '1-a.js': migration(gate()) });
    const { runId } = await app.start().logged('migration.start');
    const result = await app.run('', { MIGRATE_LOCK_TIMEOUT: '300ms' });
    expect(result).toExit(4);
    expect(result.error.msg).toMatch(
      engine.isPostgres ? new RegExp(`pid \\d+ \\(lockstep .*${runId.slice(0, 8)}`) : /connection \d+ \(\w+@/,
    );
    expect(await app.run('', { MIGRATE_TIMEOUT: '4s' })).toExit(4);
  });

  test('a waiter leaves once its own files are applied, though the lock is still held', async () => {
    const app = await engine.app({
      '1-a.js': migration(gate('first')),
      '2-b.js': migration(create('b') + gate('second')),
    });
    const newer = app.start();
    await app.reached('first');
    app.remove('2-b.js');
    const older = app.start();
    await older.logged('lock.waiting');
    app.open('first');
    expect(await older.done).toExit(0);
    app.open('second');
    expect(await newer.done).toExit(0);
  });

  test('three replicas with one undo target revert once', async () => {
    const app = await engine.app(tables('a', 'b', 'c'));
    await app.run();
    const results = await Promise.all([1, 2, 3].map(() => app.run('undo --to 3-c')));
    expect(results.map(({ code }) => code)).toEqual([0, 0, 0]);
    expect(results.flatMap(({ summary }) => summary.reverted)).toEqual(['3-c.js']);
  });

  test('two history tables have two locks', async () => {
    const app = await engine.app({ '1-a.js': migration(gate()) });
    app.write({ 'other/1-b.js': table('b') });
    app.start();
    await app.reached();
    expect((await app.run('--dir other --table other_history --lock-timeout 0')).summary.applied).toEqual(['1-b.js']);
  });

  test('a file that lets go of all locks does not free the run lock', async () => {
    const release = engine.isPostgres ? 'SELECT pg_advisory_unlock_all()' : 'SELECT RELEASE_ALL_LOCKS()';
    const app = await engine.app({ '1-a.js': migration(`await sql('${release}'); ${gate()}`) });
    const first = app.start();
    await app.reached();
    expect(await app.run('--lock-timeout 0')).toExit(4);
    app.open();
    expect(await first.done).toExit(0);
  });
});

onPostgres((engine) => {
  test('a waiter does not hold up a concurrent index build', async () => {
    const app = await engine.app({
      ...tables('a'),
      '2-b.js': migration(`${gate()} await q.addIndex('a', ['id'], { concurrently: true });`),
    });
    const first = app.start();
    await app.reached();
    const second = app.start();
    await second.logged('lock.waiting');
    app.open();
    expect(await first.done).toExit(0);
    expect(await second.done).toExit(0);
    expect(await app.values(`SELECT indisvalid FROM pg_index WHERE indexrelid = 'a_id'::regclass`)).toEqual([true]);
  });

  test('a waiter outlasts a migration that locks the history table itself', async () => {
    const app = await engine.app({ '1-a.js': migration(`await sql('LOCK TABLE "SequelizeMeta"'); ${gate()}`) });
    app.start();
    await app.reached();
    const [second, status] = [app.start(), app.start('status')];
    await Promise.all([second.logged('lock.waiting'), status.logged('table.busy')]);
    app.open();
    expect(await second.done).toExit(0);
    expect(await status.done).toExit(0);
  });
});

onMysql((engine) => {
  test("the lock's name stays within 64 characters for a database with a name that long", async () => {
    const app = await engine.app(tables('a'), { database: uniqueName('app').padEnd(64, 'x') });
    let sent = '';
    const proxy = await proxyFor(app, { onRequest: (_, data) => (sent += data) });
    expect(await app.run('', proxy.readableEnv)).toExit(0);
    const lengths = [...sent.matchAll(/_LOCK\('([^']*)'/g)].map(([, name]) => name.length);
    expect(lengths.length).toBeGreaterThan(0);
    expect(Math.max(...lengths)).toBeLessThanOrEqual(64);
  });
});

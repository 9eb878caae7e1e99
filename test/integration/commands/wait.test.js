const { create, gate, migration, onBothEngines, proxyFor, table, tables, waitingTest } = require('../../support');

onBothEngines((engine) => {
  waitingTest("it holds until the migrations are applied, with the application's read-only role", async () => {
    const app = await engine.app({ '1-a.js': table('a'), '2-b.js': migration(create('b') + gate()) });
    await app.run('up --step 1');
    const { env } = await app.createReader();
    expect((await app.run('wait --timeout 4s', env)).error).toMatchObject({
      exitCode: 7,
      msg: expect.stringContaining('2-b.js'),
    });
    expect(await app.run('wait --to 1-a', env)).toExit(0);

    const waiters = [app.start('wait', env), app.start('wait')];
    app.start();
    await app.reached();
    await Promise.all(waiters.map((waiter) => waiter.logged('wait.pending')));
    expect(waiters.map(({ isOver }) => isOver)).toEqual([false, false]);
    app.open();
    for (const { done } of waiters) expect(await done).toExit(0);
  });

  waitingTest('it outlasts a database that does not exist yet, and a dropped connection', async () => {
    const app = await engine.app(tables('a'), { exists: false });
    let hasRead = false;
    const onRequest = (link, data) => {
      if (hasRead || !data.includes('SequelizeMeta')) return;
      hasRead = true;
      link.cut();
    };
    const waiter = app.start('wait', (await proxyFor(app, { onRequest })).readableEnv);
    await waiter.logged('wait.pending');
    await app.run('up --create-database');
    expect(await waiter.done).toExit(0);
    expect(hasRead).toBe(true);
  });

  waitingTest("the chart's command wins over an image's CMD, and a targeted undo needs a history", async () => {
    const app = await engine.app(tables('a'));
    const env = { MIGRATE_COMMAND: 'undo', MIGRATE_TO: '1-a', MIGRATE_ENFORCE_COMMAND: 'true' };
    expect((await app.run('up', env)).error).toMatchObject({
      exitCode: 5,
      msg: expect.stringContaining('no history table'),
    });
    expect(await app.run('db:migrate', env)).toExit(2);
    expect(await app.run('up', { ...env, MIGRATE_ENFORCE_COMMAND: '' })).toExit(0);
    expect((await app.run('up', env)).summary.reverted).toEqual(['1-a.js']);
  });

  waitingTest("a half-applied migration stops its own version's pods, but not an older one's", async () => {
    const app = await engine.app({
      ...tables('a'),
      '2-b.js': migration(`${create('b')} throw new Error('boom');`, '', 'transaction: false'),
    });
    await app.run();
    expect(await app.run('wait')).toExit(6);
    app.remove('2-b.js');
    expect(await app.run('wait')).toExit(0);
    expect(await app.run('up')).toExit(6);
    const init = await app.run('up --init-container');
    expect([init.code, init.all('history.half-applied').length]).toEqual([0, 1]);
    app.add({ '3-c.js': table('c') });
    expect(await app.run('up --init-container')).toExit(6);
  });
});

const { cpSync } = require('node:fs');
const { join } = require('node:path');
const { create, migration, onBothEngines, ROOT, table, tables } = require('../../support');

onBothEngines((engine) => {
  test('the example applies, is not applied again, and undoes to nothing', async () => {
    const app = await engine.app();
    cpSync(join(ROOT, 'migrations'), join(app.dir, 'migrations'), { recursive: true });

    const first = await app.run();
    expect(first).toExit(0);
    expect(first.events[0]).toMatchObject({
      event: 'start',
      source: 'the environment',
      target: expect.stringContaining(app.database),
    });
    expect(first.all('migration.applied')[0]).toMatchObject({ index: 1, total: 4, durationMs: expect.any(Number) });
    expect(await app.tables()).toEqual(['customers', 'order_lines', 'orders']);
    expect(await app.history()).toEqual(first.summary.applied);

    expect((await app.run()).summary).toMatchObject({ exitCode: 0, applied: [], reverted: [] });
    expect((await app.run('undo --all')).summary.reverted).toEqual(first.summary.applied.toReversed());
    expect(await app.tables()).toEqual([]);
    expect(await app.history()).toEqual([]);
  });

  test('up goes in code-unit order, as far as --step or --to says', async () => {
    const app = await engine.app({
      'a.js': table('a'),
      'B.js': table('b'),
      '10.js': table('ten'),
      '9.js': table('nine'),
    });
    expect((await app.run('up --step 1')).summary.applied).toEqual(['10.js']);
    expect((await app.run('up --to B')).summary.applied).toEqual(['9.js', 'B.js']);
    expect((await app.run('up --to B.js')).summary).toMatchObject({ exitCode: 0, applied: [] });
    expect(await app.run('up --to c')).toExit(2);
    expect(await app.tables()).toEqual(['b', 'nine', 'ten']);
  });

  test('undo reverts one by default, and with a target is safe to repeat', async () => {
    const app = await engine.app(tables('a', 'b', 'c', 'd', 'e', 'f'));
    await app.run();
    expect((await app.run('undo')).summary.reverted).toEqual(['6-f.js']);
    const byEnvironment = { MIGRATE_COMMAND: 'undo', MIGRATE_TO: '4-d' };
    expect((await app.run('', byEnvironment)).summary.reverted).toEqual(['5-e.js', '4-d.js']);
    expect((await app.run('', byEnvironment)).summary).toMatchObject({ exitCode: 0, reverted: [] });
    expect((await app.run('undo --name 2-b')).summary.reverted).toEqual(['2-b.js']);
    expect((await app.run('undo --name 2-b')).summary).toMatchObject({ exitCode: 0, reverted: [] });
    expect((await app.run('undo --step 5')).summary.reverted).toEqual(['3-c.js', '1-a.js']);
  });

  test('redo reverts and applies an edited file, and undo --last-run reverts one run', async () => {
    const app = await engine.app(tables('a', 'b', 'c'));
    await app.run('up --step 1');
    await app.run();
    app.add({ '3-c.js': migration(create('d'), `await q.dropTable('c'); await q.dropTable('d');`) });
    expect((await app.run('redo --step 2 --strict')).summary).toMatchObject({
      reverted: ['3-c.js', '2-b.js'],
      applied: ['2-b.js', '3-c.js'],
    });
    expect(await app.tables()).toEqual(['a', 'b', 'd']);
    expect((await app.run('undo --last-run --strict')).summary.reverted).toEqual(['3-c.js', '2-b.js']);
    await app.run('baseline --to 2-b');
    expect(await app.run('undo --last-run')).toExit(5);
  });

  test('undo NAME reverts that one alone', async () => {
    const app = await engine.app(tables('a', 'b'));
    await app.run();
    expect((await app.run('undo 1-a')).summary.reverted).toEqual(['1-a.js']);
    expect(await app.tables()).toEqual(['b']);
  });

  test('a file that is redone keeps its place, so a bare undo still takes the newest', async () => {
    const app = await engine.app(tables('a', 'b'));
    await app.run();
    expect(await app.run('redo 1-a')).toExit(0);
    expect((await app.run('db:migrate:undo')).summary.reverted).toEqual(['2-b.js']);
  });

  test('an applied file that a command passes over is not said to be absent', async () => {
    const app = await engine.app({ ...tables('a'), '2-b.sql': 'CREATE TABLE b (id int)' });
    await app.run('up --sql');
    expect((await app.run('up --no-sql')).all('history.ahead')).toMatchObject([
      { msg: 'Applied, but passed over by this command: 2-b.sql.' },
    ]);
  });

  test('an undo that fails in an edited file says that the new down ran', async () => {
    const app = await engine.app({ '1-a.js': migration(''), '2-b.js': table('b') });
    await app.run();
    const edited = migration(`await sql('CREATE TABLE c (id int)');`, `await sql('SELECT id FROM c');`);
    app.write({ 'migrations/1-a.js': edited, 'migrations/2-b.js': edited });
    expect((await app.run('redo')).error.remedy).toMatch(/changed since it was applied, and this ran its new "down"/);
    const [, suggested] = /nothing to undo. Run "lockstep (.*?)"/.exec((await app.run('undo 1-a')).error.remedy);
    expect([(await app.run(suggested)).code, await app.history()]).toEqual([0, ['2-b.js']]);
  });
});

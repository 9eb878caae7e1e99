const { create, gate, migration, onBothEngines, tables } = require('../../support');

onBothEngines((engine) => {
  test('a dry run and status write nothing and run no migration code', async () => {
    const app = await engine.app({ ...tables('a'), '2-b.js': 'throw new Error("loaded")' });
    expect((await app.run('up --dry-run')).summary).toMatchObject({
      exitCode: 0,
      applied: [],
      planned: ['1-a.js', '2-b.js'],
    });
    expect(await app.run('undo --all --dry-run')).toExit(0);
    expect(await app.run('baseline --to 2-b --dry-run')).toExit(0);
    expect(await app.states()).toEqual({ '1-a.js': 'pending', '2-b.js': 'pending' });
    expect(await app.run('status --check')).toExit(7);
    expect(await app.allTables()).toEqual([]);
    expect(await app.allTables('lockstep')).toEqual([]);
  });

  test('status and a dry run need only SELECT on the history', async () => {
    const app = await engine.app(tables('a', 'b'));
    await app.run('up --step 1');
    const { env } = await app.createReader();
    expect(await app.states(env)).toEqual({ '1-a.js': 'applied', '2-b.js': 'pending' });
    expect((await app.run('undo --dry-run', env)).summary.planned).toEqual(['1-a.js']);
  });

  test('a history that the role cannot read is not taken for an empty one', async () => {
    const app = await engine.app(tables('a'));
    await app.run();
    const { user, env } = await app.createRole();
    await app.query(`GRANT SELECT ON a TO ${user}`);
    expect(await app.run('status', env)).toExit(2);
  });

  test('a mark whose runner is alive shows as running', async () => {
    const app = await engine.app({ '1-a.js': migration(create('a') + gate(), '', 'transaction: false') });
    const runner = app.start();
    await app.reached();
    expect(await app.states()).toEqual({ '1-a.js': 'running' });
    expect(await app.run('status --check')).toExit(7);
    app.open();
    await runner.done;
    expect(await app.run('status --check')).toExit(0);
  });
});

const { create, migration, onBothEngines, onPostgres, table } = require('../../support');

onBothEngines((engine) => {
  const afterAChange = engine.isPostgres ? 1 : 6;

  test('an up that never settles fails', async () => {
    const app = await engine.app({ '1-a.js': migration(`${create('a')} await new Promise(() => {});`) });
    const result = await app.runProcess();
    expect(result).toExit(afterAChange);
    expect(result.said).toMatch(/never settles/);
    expect(await app.history()).toEqual([]);
  });

  test('a timer or a socket left open does not keep the process', async () => {
    const body = `setInterval(() => {}, 1000); const own = new S({ ...q.sequelize.options, pool: { min: 1, idle: 1e6 } }); await own.query('SELECT 1');`;
    const app = await engine.app({ '1-a.js': migration(body) });
    expect((await app.runProcess()).summary).toMatchObject({ exitCode: 0, applied: ['1-a.js'] });
  });
});

onPostgres((engine) => {
  test.each([
    ['process.exit(0)', 'process.exit(0);'],
    ['a caught process.exit(0)', 'try { process.exit(0); } catch {}'],
    [
      'an exception in a timer',
      `setTimeout(() => { throw new Error('late'); }); await new Promise((r) => setTimeout(r, 100));`,
    ],
    ['throwing undefined', 'throw undefined;'],
    ['an exit handler that sets 0', `process.on('exit', () => { process.exitCode = 0; }); throw new Error('boom');`],
  ])('%s is no success', async (_, body) => {
    const app = await engine.app({ '1-a.js': migration(create('a') + body) });
    expect(await app.runProcess()).toExit(1);
    expect(await app.tables()).toEqual([]);
  });

  test('a file that calls process.exit as it loads is refused before anything runs', async () => {
    const app = await engine.app({ '1-a.js': table('a'), '2-b.js': 'process.exit(0);' });
    const result = await app.runProcess();
    expect(result).toExit(2);
    expect(result.said).toMatch(/process\.exit/);
    expect(await app.allTables()).toEqual([]);
  });
});

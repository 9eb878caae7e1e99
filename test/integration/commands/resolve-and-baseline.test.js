const { create, migration, onBothEngines, table, tables } = require('../../support');

onBothEngines((engine) => {
  test.each(['applied', 'pending'])('resolve records a half-applied migration as %s', async (verdict) => {
    const app = await engine.app({
      '1-a.js': migration(`${create('a')} throw new Error('no')`, '', 'transaction: false'),
      '2-b.js': table('b'),
    });
    expect(await app.run()).toExit(6);
    expect(await app.run('status --check')).toExit(6);
    expect(await app.run('resolve 1-a')).toExit(2);
    expect(await app.run('', { MIGRATE_COMMAND: 'resolve', MIGRATE_NAME: '1-a', MIGRATE_AS: verdict })).toExit(0);
    expect(await app.states()).toEqual({ '1-a.js': verdict, '2-b.js': 'pending' });
    app.add(tables('a'));
    expect((await app.run()).summary.applied).toEqual(verdict === 'applied' ? ['2-b.js'] : ['1-a.js', '2-b.js']);
  });

  test('baseline records files without running them', async () => {
    const app = await engine.app(tables('a', 'b', 'c'));
    expect(await app.run('baseline')).toExit(2);
    expect((await app.run('baseline --to 2-b')).summary.recorded).toEqual(['1-a.js', '2-b.js']);
    expect((await app.run()).summary.applied).toEqual(['3-c.js']);
    expect(await app.tables()).toEqual(['c']);
  });
});

const { history, migrate, status } = require('../../../dist/library');
const { migration, onBothEngines, postDeploy, table, tables, uniqueName, waitingTest } = require('../../support');
const { addOne } = require('../../support/counters');
const { withTenants } = require('../../support/tenants');

onBothEngines((engine) => {
  waitingTest('each tenant gets its own run, through both phases, a seed and an undo', async () => {
    const [app, tenants] = await withTenants(engine, tables('a'), 'a', 'b c$1', 'zwölf');
    const first = await tenants.run('--release 1');
    expect(tenants.groupsOf(first)).toEqual({ 'applied 1-a.js': 'a,b c$1,zwölf' });
    expect(
      first
        .all('migration.applied')
        .map(({ tenant }) => tenant)
        .sort(),
    ).toEqual(['a', 'b c$1', 'zwölf'].map((name) => tenants.name(name)));
    expect([await tenants.tables('b c$1'), await app.allTables()]).toEqual([['a'], []]);

    const counters = `await sql('CREATE TABLE counters (id INTEGER PRIMARY KEY, n INTEGER)'); await sql('INSERT INTO counters VALUES (1, 0), (2, 0)');`;
    app.add({ '2-counters.js': migration(counters, `await q.dropTable('counters');`), '3-fill.js': addOne() });
    app.write({ 'seeders/1-row.js': migration(`await q.bulkInsert('a', [{ id: 1 }]);`) });
    expect((await tenants.run('--phase pre --seed --release 2')).summary).toMatchObject({
      applied: ['2-counters.js'],
      deferred: ['3-fill.js'],
    });
    expect(await tenants.run('wait --lock-timeout 0')).toExit(0);
    expect(await tenants.run('status --check')).toExit(7);
    expect(await tenants.run('--phase post --release 2')).toExit(0);
    expect(
      await app.values(`SELECT n FROM ${tenants.quoted('zwölf', 'counters')}, ${tenants.quoted('zwölf', 'a')}`),
    ).toEqual([1, 1]);

    expect((await tenants.run('undo')).said).toContain('which migrations, and not how many');
    expect(tenants.groupsOf(await tenants.run('undo --release 2'))).toEqual({ 'reverted 2 files': 'a,b c$1,zwölf' });
    expect(await tenants.tables('a')).toEqual(['SequelizeData', 'a']);
  });

  test('the library takes tenants, also as databases, and says how each has fared', async () => {
    const app = await engine.app({ ...tables('a'), '2-b.js': postDeploy(table('b')) });
    const names = [uniqueName('library'), uniqueName('library')].sort();
    const options = { url: app.url, cwd: app.dir, tenants: names, tenantKind: 'database' };
    const { applied, tenants } = await migrate({ ...options, createTenants: true, to: '1-a' });
    expect([applied, tenants]).toMatchObject([
      ['1-a.js'],
      names.map((name) => ({ name, exitCode: 0, applied: ['1-a.js'] })),
    ]);
    expect((await status(options)).pending).toEqual(['2-b.js']);
    await expect(status({ ...options, check: true })).rejects.toMatchObject({
      tenants: names.map((name) => ({ name, exitCode: 7, remedy: expect.stringContaining(`tenants: '${name}'`) })),
    });
    expect(await history(options)).toMatchObject(
      names.map((tenant) => ({ tenant, name: '1-a.js', action: 'applied' })),
    );
    await expect(migrate({ ...options, tenants: [] })).rejects.toMatchObject({ exitCode: 2 });
    expect(await app.allTables()).toEqual([]);
  });
});

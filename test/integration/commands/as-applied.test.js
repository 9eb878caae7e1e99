const { readdirSync, writeFileSync } = require('node:fs');
const { join } = require('node:path');
const { create, migration, onBothEngines, table, tables } = require('../../support');

const CACHE = { MIGRATE_CACHE_DIR: 'cache' };
const withColumns = (...names) =>
  migration(
    names.map((name) => `await q.addColumn('a', '${name}', require('./lib/type')(S));`).join(''),
    names.map((name) => `await q.removeColumn('a', '${name}');`).join(''),
  );

onBothEngines((engine) => {
  async function applied(files, args = '') {
    const app = await engine.app({ ...tables('a'), 'lib/type.js': 'module.exports = (S) => S.INTEGER;', ...files });
    expect(await app.run(args, CACHE)).toExit(0);
    return app;
  }

  test('after an edit to both "up" and "down", redo names --as-applied, which runs the old "down"', async () => {
    const app = await applied({ '2-b.js': withColumns('one') });
    app.add({ '2-b.js': withColumns('two', 'one') });
    expect((await app.run('redo', CACHE)).error).toMatchObject({
      exitCode: 1,
      remedy: expect.stringContaining('--as-applied'),
    });

    expect(await app.run('redo --as-applied', CACHE)).toExit(0);
    expect(await app.columns('a')).toEqual(['id', 'two', 'one']);
    expect(await app.states()).toEqual({ '1-a.js': 'applied', '2-b.js': 'applied' });
    expect(readdirSync(join(app.dir, 'migrations')).sort()).toEqual(['1-a.js', '2-b.js', 'lib']);
  });

  test('on another branch, undo names --as-applied, which reverts scripts and SQL files that are gone', async () => {
    const files = {
      '2-b.ts': `export const up = async (q: any, S: any) => { ${create('b')} }; export const down = (q: any) => q.dropTable('b');`,
      '3-c.up.sql': 'CREATE TABLE c (id int)',
      '3-c.down.sql': 'DROP TABLE c',
    };
    const app = await applied(files, '--sql');
    for (const name of Object.keys(files)) app.remove(name);
    expect((await app.run('undo', CACHE)).error).toMatchObject({
      exitCode: 5,
      remedy: expect.stringContaining('--as-applied'),
    });
    expect(await app.run('redo --as-applied', CACHE)).toExit(5);

    expect((await app.run('undo --as-applied --step 2', CACHE)).summary.reverted).toEqual(['3-c.up.sql', '2-b.ts']);
    expect([await app.tables(), await app.history()]).toEqual([['a'], ['1-a.js']]);
  });

  test('a copy counts only if it has the checksum that the journal has', async () => {
    const app = await applied({ '2-b.js': table('b') });
    app.remove('2-b.js');
    const cache = join(app.dir, 'cache');
    for (const name of readdirSync(cache)) writeFileSync(join(cache, name), migration('', "await q.dropTable('a');"));
    expect((await app.run('undo --as-applied', CACHE)).said).toContain('no copy of that version');
    expect(await app.tables()).toEqual(['a', 'b']);
  });

  test('a new version that cannot be loaded fails a redo before anything is reverted', async () => {
    const app = await applied({ '2-b.js': table('b') });
    app.add({ '2-b.js': 'exports.up = (' });
    expect([(await app.run('redo --as-applied', CACHE)).code, await app.tables()]).toEqual([2, ['a', 'b']]);
  });

  test('each database keeps the .down.sql that it was applied with', async () => {
    const pair = (down) => ({ '2-b.up.sql': 'CREATE TABLE b (id int)', '2-b.down.sql': down });
    const [app, other] = [await applied(pair('DROP TABLE b'), '--sql'), await engine.app()];
    app.add(pair('DROP TABLE a, b'));
    expect(await app.run('--sql', { ...CACHE, DATABASE_URL: other.url })).toExit(0);
    expect([(await app.run('undo --sql --as-applied', CACHE)).code, await app.tables()]).toEqual([0, ['a']]);
  });

  test('a cache that cannot be written does not fail a run', async () => {
    const app = await engine.app(tables('a'));
    expect(await app.run('', { MIGRATE_CACHE_DIR: 'migrations/1-a.js/cache' })).toExit(0);
  });
});

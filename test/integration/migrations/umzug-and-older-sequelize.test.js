// Folders that were written for Umzug, or for another version of Sequelize.
const Sequelize = require('sequelize');
const lockstep = require('../../../dist/library');
const { create, migration, onBothEngines, onMysql, onPostgres, table, tables } = require('../../support');

onBothEngines((engine) => {
  test("Umzug's calling styles run", async () => {
    const make = (name, from = 'queryInterface') => `${from}.createTable('${name}', { id: DataTypes.INTEGER })`;
    const app = await engine.app({
      'a.js': `const { DataTypes } = require('sequelize'); exports.up = ({ queryInterface }) => ${make('a')};`,
      'b.js': `exports.up = ({ sequelize, DataTypes }) => ${make('b', 'sequelize.getQueryInterface()')};`,
      'c.js': `exports.up = ({ context: { queryInterface, DataTypes } }) => ${make('c')};`,
      'c2.js': `exports.up = ({ context: sequelize }) => sequelize.transaction((transaction) => sequelize.query('SELECT 1', { transaction }));`,
      'd.ts': `export const step = { name: 'd', up: ({ context: { queryInterface, DataTypes } }) => ${make('d')}, down: ({ context }) => context.dropTable('d') };`,
    });
    expect(await app.run()).toExit(0);
    expect(await app.run('undo')).toExit(0);
    expect(await app.tables()).toEqual(['a', 'b', 'c']);
  });

  test("Sequelize 4's addConstraint and promises work, with one warning about the version", async () => {
    const app = await engine.app({
      '1-a.js': migration(`${create('a')} await q.addConstraint('a', ['id'], { type: 'unique', name: 'once' });`),
      '2-b.js': `exports.up = (q, Sequelize) => Sequelize.Promise.each([1, 2], (id) => q.bulkInsert('a', [{ id }]))
        .then(() => q.sequelize.query('SELECT id FROM a').then((both) => both).spread((rows) => console.log(rows.length)))
        .then(() => q.bulkInsert('a', [{ id: 1 }]).catch(Sequelize.UniqueConstraintError, () => console.log('refused')))
        .then(() => q.sequelize.define('a', {}, { tableName: 'a', timestamps: false }).findAll().map((row) => row.id).tap(console.log));`,
    });
    app.write({ 'package.json': { dependencies: { sequelize: '^4.44.0' } } });
    const result = await app.run();
    expect(result.all('console').map(({ msg }) => msg)).toEqual(['2', 'refused', '[ 1, 2 ]']);
    expect(result.all('sequelize.older')).toHaveLength(1);
  });

  test("on Sequelize 5, a chain that is not awaited counts, and the application's models load", async () => {
    const unawaited = (table) =>
      `exports.up = async (q) => { q.sequelize.query('SELECT 1').spread(() => q.bulkInsert('${table}', [{ id: 1 }])); };`;
    const app = await engine.app({
      ...tables('a'),
      '2-b.js': unawaited('a'),
      '3-c.js': `exports.up = ({ sequelize: { config, options } }) => {
        const own = new (require('sequelize'))({ ...options, ...config });
        const A = own.import(require('path').resolve('a-model.js'));
        return A.findOrCreate({ where: { id: 2 } }).spread((row) => console.log(row.id)).finally(() => own.close()); };`,
      '4-d.js': unawaited('nowhere'),
    });
    app.write({
      'package.json': { dependencies: { sequelize: '^5.22.0' } },
      'a-model.js': `module.exports = (sequelize, T) => sequelize.define('a', { id: { type: T.INTEGER, primaryKey: true } }, { tableName: 'a', timestamps: false });`,
    });
    expect(await app.run()).toExit(1);
    expect([await app.count('a'), await app.history()]).toEqual([2, ['1-a.js', '2-b.js', '3-c.js']]);
  });

  test('on Sequelize 5, a chain that is not awaited fails its file, however slowly its error travels', async () => {
    const app = await engine.app({
      '1-a.js': `exports.up = async (q) => {
        q.sequelize.query('SELECT 1').spread(() => q.bulkInsert('nowhere', [{ id: 1 }])).catch((error) => {
          for (const end = Date.now() + 50; Date.now() < end; );
          throw error;
        });
      };`,
    });
    app.write({ 'package.json': { dependencies: { sequelize: '^5.22.0' } } });
    expect(await app.run()).toExit(1);
    expect(await app.history()).toEqual([]);
  });
});

onPostgres((engine) => {
  test.each([
    { 'package.json': { dependencies: { '@sequelize/core': '7.0.0-alpha.43' } } },
    { 'migrations/2-b.mjs': `import { DataTypes } from '@sequelize/core'; export const up = () => DataTypes;` },
  ])('a folder for Sequelize 7 is exit 2 before anything runs (%#)', async (files) => {
    const app = await engine.app(tables('a'));
    app.write(files);
    expect((await app.run()).error).toMatchObject({ exitCode: 2, msg: expect.stringContaining('Sequelize 7') });
    expect(await app.allTables()).toEqual([]);
  });

  test.each([
    ['^6.37.0', 'refused'],
    ['^5.22.0', 'made'],
  ])(
    "told to ignore old options, addConstraint's three arguments fare as on Sequelize %s",
    async (sequelize, outcome) => {
      const body = `${create('a')} console.log(await q.addConstraint('a', ['id'], { type: 'unique' }).then(() => 'made', () => 'refused'));`;
      const app = await engine.app({ '1-a.js': migration(body) });
      app.write({ 'package.json': { dependencies: { sequelize } } });
      expect((await app.run('--legacy-options ignore')).all('console')).toMatchObject([{ msg: outcome }]);
    },
  );

  test("a run's end says that old options have made another schema, and names the setting", async () => {
    const app = await engine.app({
      '1-a.js': migration(`${create('a')} await q.addIndex('a', ['id'], { indicesType: 'UNIQUE' });`),
      '2-b.js': table('b'),
    });
    expect((await app.run()).events.slice(-2)).toMatchObject([
      { event: 'legacy-option', level: 'warn', msg: expect.stringContaining('MIGRATE_LEGACY_OPTIONS=ignore') },
      { event: 'summary', legacyOptions: ['1-a.js'], msg: expect.stringContaining('MIGRATE_LEGACY_OPTIONS') },
    ]);
  });

  test('an index that lists the files is passed over', async () => {
    const app = await engine.app({ ...tables('a'), 'index.ts': "export * from './1-a';" });
    const result = await app.run();
    expect([result.summary.applied, result.all('files.passed-over')[0].files]).toEqual([['1-a.js'], ['index.ts']]);
  });

  test.each([`exports.step = { name: 'first', up() {} };`, `export const name = 'first'; export const up = () => {};`])(
    'a file that Umzug has recorded under a name of its own does not run again: %s',
    async (text) => {
      const app = await engine.app({ '1-a.js': text });
      await app.query(`CREATE TABLE "SequelizeMeta" (name text); INSERT INTO "SequelizeMeta" VALUES ('first')`);
      expect((await app.run()).error).toMatchObject({ exitCode: 5, remedy: expect.stringContaining('first') });
    },
  );

  test("every one of Sequelize's errors has a text, even if it was given none", async () => {
    const app = await engine.app();
    const names = Object.keys(Sequelize).filter((name) => Sequelize[name]?.prototype instanceof Sequelize.BaseError);
    expect(names.length).toBeGreaterThan(20);
    for (const name of names) {
      const given =
        name === 'AggregateError'
          ? '[]'
          : /Validation|Association|Eager|Empty|Instance|Query|Scope|Queue/.test(name)
            ? "''"
            : "{ message: '' }";
      app.add({ '1-a.js': migration(`throw new S.${name}(${given});`) });
      const { message } = await lockstep.migrate({ url: app.url, cwd: app.dir }).catch((error) => error);
      expect([name, message]).toEqual([name, expect.stringMatching(/left nothing behind: \w{3}/)]);
    }
  });
});

onMysql((engine) => {
  test('removing a constraint that is not there says so', async () => {
    const app = await engine.app({ '1-a.js': migration(`${create('a')} await q.removeConstraint('a', 'nope');`) });
    expect((await app.run()).error.msg).toContain('Constraint nope on table a does not exist');
  });
});

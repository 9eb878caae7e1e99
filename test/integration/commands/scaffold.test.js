const { readdirSync, readFileSync } = require('node:fs');
const { join } = require('node:path');
const { create, migration, onBothEngines, onPostgres, table, tables } = require('../../support');

onBothEngines((engine) => {
  test.each([
    ['js', {}],
    ['ts', { 'tsconfig.json': {} }],
  ])(
    'a %s skeleton that was applied untouched gets a warning, and the redo that is offered runs it',
    async (extension, files) => {
      const app = await engine.app();
      app.write(files);
      await app.run('init');
      const [{ migration: name }] = (await app.run()).all('file.empty');
      expect(name).toMatch(`-initial.${extension}`);
      app.add({ [name]: migration(create('a'), `await sql('DROP TABLE a');`) });
      const [, offered] = /"lockstep (redo .*?)"/.exec((await app.run()).all('history.changed')[0].remedy);
      expect(await app.run(offered)).toExit(0);
      expect([await app.tables(), await app.states()]).toEqual([['a'], { [name]: 'applied' }]);
    },
  );

  test('of two skeletons that were filled in, the earlier is offered first', async () => {
    const app = await engine.app({ '1-a.js': 'exports.up = () => {};', '2-b.js': 'exports.up = () => {};' });
    await app.run();
    app.add(tables('a', 'b'));
    expect((await app.run()).all('history.changed')[0].remedy).toContain('"lockstep redo 1-a.js"');
  });

  test("sequelize-cli's generator suggests the command that reads its config", async () => {
    const app = await engine.app();
    expect((await app.run('migration:generate --name a')).summary.msg).toContain('"lockstep db:migrate"');
  });

  test("a seeder, or sequelize-cli's skeleton, that was filled in later runs without its down", async () => {
    const app = await engine.app(tables('a'));
    await app.sequelizeCli('migration:generate --name rows');
    await app.run('seed:generate --name rows');
    const [file, seeder] = (await app.run('up --seed')).all('file.empty').map(({ migration }) => migration);
    await app.query('INSERT INTO a VALUES (1)');
    const filled = (id) => migration(`await q.bulkInsert('a', [{ id: ${id} }]);`, `await q.bulkDelete('a', null);`);
    app.write({ [`migrations/${file}`]: filled(2), [`seeders/${seeder}`]: filled(3) });
    for (const { remedy } of (await app.run('up --seed')).all('history.changed')) {
      expect(await app.run(/"lockstep (.*?)"/.exec(remedy)[1])).toExit(0);
    }
    expect([(await app.run('seed')).code, await app.values('SELECT id FROM a ORDER BY id')]).toEqual([0, [1, 2, 3]]);
  });
});

const NO_URL = { DATABASE_URL: '' };

onPostgres((engine) => {
  test('init scaffolds a project that both tools run as it is, and overwrites nothing', async () => {
    const app = await engine.app();
    expect((await app.run('init', NO_URL)).all('file.created')).toHaveLength(3);
    expect((await app.run('db:migrate')).summary.applied).toEqual([expect.stringMatching(/^\d{14}-initial\.js$/)]);
    expect(await app.sequelizeCli('db:migrate:undo')).toExit(0);
    app.write({ 'config/config.json': 'mine' });
    expect((await app.run('init', NO_URL)).all('file.created')).toEqual([]);
    expect(readFileSync(join(app.dir, 'config/config.json'), 'utf8')).toBe('mine');
  });

  test.each([
    ['create --name x', {}, /x\.js$/, /module\.exports/],
    ['migration:generate --name x', { 'package.json': { type: 'module' } }, /x\.js$/, /export async function up/],
    ['migration:create --name x --coffee', {}, /x\.coffee$/, /up: \(queryInterface, Sequelize\) ->/],
    [
      'create x',
      { 'migrations/1-a.ts': 'export const up = async ({ context }) => {}, down = up;' },
      /x\.ts$/,
      /\{ context: QueryInterface \}/,
    ],
    ['create x', { 'migrations/1-a.up.sql': '', 'migrations/1-a.down.sql': '' }, /x\.up\.sql$/, /^--/],
    ['create x --format cts', { 'migrations/1-a.js': table('a') }, /x\.cts$/, /import type[^]*module\.exports/],
  ])('%s beside %j writes a skeleton that runs', async (args, files, name, text) => {
    const app = await engine.app();
    app.write(files);
    expect(await app.run(args, NO_URL)).toExit(0);
    const created = readdirSync(join(app.dir, 'migrations')).sort().at(-1);
    expect(created).toMatch(name);
    expect(readFileSync(join(app.dir, 'migrations', created), 'utf8')).toMatch(text);
    const up = await app.run('up --coffee');
    expect(up).toExit(0);
    expect(up.summary.applied).toContain(created);
    expect((await app.run('undo --coffee')).summary.reverted).toEqual([created]);
  });

  test('create refuses a name that would leave the folder', async () => {
    const app = await engine.app();
    expect(await app.run('create --name ../x')).toExit(2);
    expect(readdirSync(app.dir, { recursive: true })).toEqual(['migrations']);
  });
});

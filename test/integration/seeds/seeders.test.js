const { existsSync, readdirSync, readFileSync } = require('node:fs');
const { join } = require('node:path');
const lockstep = require('../../../dist/library');
const { gate, migration, onBothEngines, onPostgres, tables } = require('../../support');

const seeder = (id, more = '') =>
  migration(`await q.bulkInsert('a', [{ id: ${id} }]); ${more}`, `await q.bulkDelete('a', { id: ${id} });`);
const SEEDERS = { 'seeders/1-one.js': seeder(1), 'seeders/2-two.js': seeder(2), 'seeders/3-three.js': seeder(3) };

onBothEngines((engine) => {
  async function seededApp(files = SEEDERS) {
    const app = await engine.app(tables('a'));
    app.write(files);
    return app;
  }

  test("a failed seeder's mark ends when every migration has been undone and applied again", async () => {
    const app = await seededApp({
      'seeders/1-one.js': seeder(1, "throw new Error('boom');") + 'module.exports.transaction = false;',
    });
    await app.run('db:migrate');
    expect(await app.run('db:seed:all')).toExit(6);
    app.write({ 'seeders/1-one.js': seeder(1) });
    expect(await app.run('db:seed:all')).toExit(6);
    for (const command of ['db:migrate:undo:all', 'db:migrate', 'db:seed:all']) {
      expect(await app.run(command)).toExit(0);
    }
    expect(await app.values('SELECT id FROM a')).toEqual([1]);
  });

  test('seeders whose tables have been made again get a warning, whose remedy seeds them', async () => {
    const app = await seededApp();
    await app.run('up --seed');
    expect((await app.run('up --seed')).all('seeds.outlived')).toEqual([]);
    await app.run('undo --all');
    const [{ remedy }] = (await app.run('up --seed')).all('seeds.outlived');
    expect(await app.run(/"lockstep (.*?)"/.exec(remedy)[1])).toExit(0);
    expect((await app.run('seed')).all('seeds.outlived')).toEqual([]);
    expect(await app.count('a')).toBe(3);
  });

  test.each([
    {},
    { seederStorage: 'sequelize', seederStorageTableName: 'seeds' },
    { seederStorage: 'json', seederStoragePath: 'seeds.json' },
  ])('with %j, the seed commands do what they do under sequelize-cli', async (options) => {
    const commands = [
      // One file first: given two, sequelize-cli creates its table twice at once, and can fail on PostgreSQL.
      'db:seed --seed 2-two',
      'db:seed:undo:all',
      'db:seed --seed seeders/3-three.js 1-one',
      'db:seed:all',
      'db:seed:undo',
      '--seed 1-one.js db:seed:undo',
      'db:seed:undo:all --seeders-path seeders',
    ];
    const [theirs, ours] = await Promise.all(
      ['sequelizeCli', 'run'].map(async (tool) => {
        const app = await seededApp();
        await app.query('CREATE TABLE a (id int)');
        app.write({ 'config/config.json': { development: { ...app.config, ...options } } });
        const states = [];
        for (const command of commands) {
          // sequelize-cli takes a command that follows --seed for one more file.
          expect(await app[tool](tool === 'run' ? command : command.replace(/^(.*) (db:seed:undo)$/, '$2 $1'))).toExit(
            0,
          );
          const json = join(app.dir, 'seeds.json');
          const names = await app.tables();
          const record = names.includes('seeds')
            ? await app.history('seeds')
            : existsSync(json) && readFileSync(json, 'utf8');
          states.push([command, await app.values('SELECT id FROM a'), names, record]);
        }
        return states;
      }),
    );
    expect(ours).toEqual(theirs);
  });

  test("seed runs again what sequelize-cli's command has undone", async () => {
    const app = await seededApp();
    const { seeded } = (await app.run('db:migrate', { MIGRATE_SEED: 'true' })).summary;
    expect(await app.run('db:seed:undo:all')).toExit(0);
    expect((await app.run('seed')).summary.seeded).toEqual(seeded);
    expect(seeded).toHaveLength(3);
  });

  test('a half-applied seeder is settled in a JSON record by resolve, and with no record by its undo', async () => {
    const app = await seededApp();
    await app.run();
    const half = migration(`await sql('INSERT INTO a VALUES (4)'); throw new Error('boom');`, '', 'transaction: false');
    app.write({ 'seeders/4-half.js': half, 'json.json': { development: { ...app.config, seederStorage: 'json' } } });
    for (const [command, code] of [
      ['db:seed:all --config json.json', 6],
      ['resolve 4-half --as applied --seeders --config json.json', 0],
      ['db:seed:all --config json.json', 0],
      ['db:seed --seed 4-half', 6],
      ['db:seed:undo:all', 0],
      ['db:seed --seed 1-one', 0],
    ]) {
      expect(await app.run(command)).toExit(code);
    }
  });

  test('five replicas with up --seed seed once, and sequelize-cli knows the record', async () => {
    const app = await seededApp();
    const results = await Promise.all([1, 2, 3, 4, 5].map(() => app.run('', { MIGRATE_SEED: 'true' })));
    for (const result of results) expect(result).toExit(0);
    expect(results.flatMap(({ summary }) => summary.seeded)).toEqual(['1-one.js', '2-two.js', '3-three.js']);
    app.write({ 'config/config.json': { ...app.config, seederStorage: 'sequelize' } });
    expect((await app.sequelizeCli('db:seed:all')).stdout).toContain('No seeders found');
    expect(await app.count('a')).toBe(3);
  });

  test('a seeder that fails half way has the protections of a migration, tracked or not', async () => {
    const app = await seededApp({ 'seeders/1-one.js': seeder(1, `throw new Error('boom');`) });
    await app.run();
    const { error } = await app.run('db:seed:all');
    expect([error.exitCode, await app.count('a')]).toEqual(engine.isPostgres ? [1, 0] : [6, 1]);
    if (engine.isPostgres) return;
    for (const command of ['db:seed:all', 'seed']) expect(await app.run(command)).toExit(6);
    expect(await app.run(/"lockstep (resolve.*?)"/.exec(error.remedy)[1])).toExit(0);
    expect((await app.run('seed')).summary).toMatchObject({ exitCode: 0, seeded: [] });
  });

  test("seeders wait for the migrations' lock", async () => {
    const app = await seededApp();
    app.add({ '2-slow.js': migration(gate()) });
    app.start();
    await app.reached();
    for (const command of ['db:seed:all', 'seed']) expect(await app.run(`${command} --lock-timeout 0`)).toExit(4);
  });

  test('what has run untracked is recorded on request, and not run again', async () => {
    const app = await seededApp();
    await app.run();
    await app.run('db:seed --seed 1-one.js');
    const { error } = await app.run('seed');
    expect(error).toMatchObject({ exitCode: 5, msg: expect.stringContaining('1-one.js ran untracked') });
    await app.run(/"lockstep (resolve.*?)"/.exec(error.remedy)[1]);
    expect(await app.run('baseline --seeders --to 2-two')).toExit(0);
    expect((await lockstep.seed({ url: app.url, cwd: app.dir })).seeded).toEqual(['3-three.js']);
    expect(await app.values('SELECT id FROM a')).toEqual([1, 3]);
  });
});

onPostgres((engine) => {
  test('a first tracked run says how to record what sequelize-cli has seeded', async () => {
    const app = await engine.app({ '1-a.sql': 'CREATE TABLE a (id int PRIMARY KEY); INSERT INTO a VALUES (1)' });
    app.write(SEEDERS);
    const result = await app.run('up --seed');
    expect(result.summary).toMatchObject({ exitCode: 1, applied: ['1-a.sql'], seeded: [] });
    expect([result.all('seeds.untracked')[0].msg, result.error.remedy]).toEqual(
      Array(2).fill(expect.stringContaining('baseline --seeders')),
    );
  });

  test('seed:generate writes a seeder that runs, where .sequelizerc says', async () => {
    const app = await engine.app();
    app.write({ '.sequelizerc': `module.exports = { 'seeders-path': 'db/seeds' };` });
    expect(await app.run('seed:generate --name demo')).toExit(0);
    expect((await app.run('db:seed:all')).summary.applied).toEqual(readdirSync(join(app.dir, 'db', 'seeds')));
  });
});

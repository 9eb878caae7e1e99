const { onBothEngines, onPostgres, table, tables } = require('../../support');

const NO_URL = { DATABASE_URL: '' };

onBothEngines((engine) => {
  test('sequelize-cli and Lockstep take turns on one database, up and undo', async () => {
    const app = await engine.app(tables('a', 'b', 'c', 'd'));
    app.write({ 'config/config.json': { development: app.config } });
    const turns = [
      ['theirs', 'db:migrate --to 1-a.js', 'a'],
      ['ours', 'db:migrate --to 2-b.js', 'ab'],
      ['theirs', 'db:migrate --to 3-c.js', 'abc'],
      ['ours', 'db:migrate', 'abcd'],
      ['theirs', 'db:migrate:undo', 'abc'],
      ['ours', 'db:migrate:undo', 'ab'],
      ['theirs', 'db:migrate', 'abcd'],
      ['ours', 'db:migrate:undo:all --to 2-b.js', 'a'],
      ['theirs', 'db:migrate:undo:all', ''],
      ['ours', 'db:migrate', 'abcd'],
      ['ours', 'db:migrate:undo:all', ''],
    ];
    for (const [tool, args, left] of turns) {
      expect(await (tool === 'ours' ? app.run(args, NO_URL) : app.sequelizeCli(args))).toExit(0);
      expect([args, (await app.tables()).join(''), (await app.history()).length]).toEqual([args, left, left.length]);
    }
  });

  test('db:create only creates, with its options, and may be repeated', async () => {
    const app = await engine.app({}, { exists: false });
    const args = engine.isPostgres
      ? 'db:create --encoding LATIN1 --template template0 --collate C --ctype C'
      : 'db:create --charset latin1';
    expect(await app.run(args)).toExit(0);
    expect(await app.run(args)).toExit(0);
    expect(
      await app.values(engine.isPostgres ? 'SHOW server_encoding' : 'SELECT UPPER(@@character_set_database)'),
    ).toEqual(['LATIN1']);
    expect(await app.allTables()).toEqual([]);
  });

  test('db:drop drops, may be repeated, and is taken from no variable or file', async () => {
    const app = await engine.app(tables('a'));
    expect(await app.run('', { MIGRATE_COMMAND: 'db:drop' })).toExit(2);
    expect(await app.run('db:drop', { MIGRATE_COMMAND: 'up' })).toExit(2);
    expect(await app.run()).toExit(0);
    for (let time = 0; time < 2; time++) expect(await app.run('db:drop')).toExit(0);
    expect((await app.run()).said).toMatch(/does not exist/);
  });
});

onPostgres((engine) => {
  test("--from, --name and --to keep sequelize-cli's meanings", async () => {
    const app = await engine.app(tables('a', 'b', 'c', 'd'));
    expect((await app.run('db:migrate --from 1-a.js --to 2-b.js')).summary.applied).toEqual(['2-b.js']);
    expect((await app.run('db:migrate --to 2-b.js')).summary.applied).toEqual([]);
    expect((await app.run('db:migrate --name 4-')).summary.applied).toEqual(['4-d.js']);
    expect((await app.run('db:migrate:undo --name 2-b.js')).summary.reverted).toEqual(['2-b.js']);
    expect((await app.run('db:migrate:undo:all')).summary.reverted).toEqual(['4-d.js']);
  });

  test.each([
    ['db:migrate', { dialect: 'sqlite', storage: 'db.sqlite' }, /no dialect "sqlite".*sequelize-cli/],
    ['up', { migrationStorage: 'json' }, /migrationStorage.*baseline/],
    ['up', { production: { migrationStorageTableName: 'history' } }, /no environment "development"/],
    ['db:migrate', { use_env_variable: 'UNSET' }, /UNSET, which is not set/],
    ['db:migrate:schema:timestamps:add', {}, /Use sequelize-cli for it/],
    ['db:seed --seed', {}, /--seed needs a value/],
  ])('%s with %j is exit 2, with what to use instead', async (args, config, said) => {
    const app = await engine.app(tables('a'));
    app.write({ 'config/config.json': config });
    const result = await app.run(args);
    expect(result).toExit(2);
    expect(result.said).toMatch(said);
    expect(await app.allTables()).toEqual([]);
  });

  test.each(['init', 'db:migrate', 'db:migrate:undo'])(
    'help:%s has a description, options and defaults',
    async (command) => {
      const { stdout } = await (await engine.app()).runPlain(`help:${command}`);
      expect(stdout).toMatch(
        new RegExp(
          `^Usage: lockstep ${command} [^]*--config[^]*config/config.json[^]*--env[^]*--options-path[^]*--coffee`,
        ),
      );
    },
  );
});

onPostgres((engine) => {
  test('each --name counts, in the order given, as under sequelize-cli', async () => {
    for (const tool of ['sequelizeCli', 'run']) {
      const app = await engine.app(tables('a', 'b', 'c'));
      app.write({ 'config/config.json': { development: app.config } });
      expect(await app[tool]('db:migrate --name 1-a.js --name 3-c.js')).toExit(0);
      expect(await app.tables()).toEqual(['a', 'c']);
      expect(await app[tool]('db:migrate:undo --name 1-a.js --name 3-c.js')).toExit(0);
      expect(await app.tables()).toEqual([]);
    }
  });

  test('db:migrate:undo:all --to 0 names no file, though one begins so, and reverts nothing', async () => {
    const app = await engine.app({ '01-a.js': table('a') });
    await app.run();
    expect((await app.run('db:migrate:undo:all --to 0')).error).toMatchObject({
      exitCode: 2,
      remedy: expect.stringContaining('--all'),
    });
    expect(await app.tables()).toEqual(['a']);
  });

  test('a config that .sequelizerc gives as an object is exit 2, lest another database be migrated', async () => {
    const [app, other] = [await engine.app(tables('a')), await engine.app()];
    app.write({
      '.sequelizerc': `module.exports = { config: ${JSON.stringify(other.config)} };`,
      'config/config.json': app.config,
    });
    expect((await app.run('db:migrate')).error).toMatchObject({
      exitCode: 2,
      msg: expect.stringContaining('"config"'),
    });
    expect(await app.allTables()).toEqual([]);
  });
});

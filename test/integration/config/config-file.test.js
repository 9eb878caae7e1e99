const { migration, onBothEngines, onPostgres, table, tables } = require('../../support');

const NO_URL = { DATABASE_URL: '' };

onBothEngines((engine) => {
  test('a command that an error suggests reaches the same database and files', async () => {
    const app = await engine.app(tables('a'), { exists: false });
    await app.run('init');
    expect((await app.run('db:drop --env test')).error.msg).toContain('TEST_DATABASE_URL');
    const env = { TEST_DATABASE_URL: app.url, DATABASE_URL: `${app.url}_other` };
    const [, suggested] = /"lockstep (.*?)"/.exec((await app.run('db:migrate --env test --no-sql', env)).error.remedy);
    expect(suggested).toBe('db:create --env test --no-sql');
    expect([(await app.run(suggested, env)).code, await app.tables()]).toEqual([0, []]);
    app.write({ 'seeders/1-a.js': migration('') });
    expect((await app.run('db:seed --seed nope --env test', env)).said).toMatch(
      /No seeder .*"lockstep status --seeders --env test"/,
    );
  });

  test("NODE_ENV=test warns when DATABASE_URL wins over the config's test database", async () => {
    const app = await engine.app(tables('a'));
    await app.run('init');
    const ignored = async (command, env) => (await app.run(command, env)).all('setting.ignored').map(({ msg }) => msg);
    const env = { NODE_ENV: 'test', TEST_DATABASE_URL: `${app.url}_test` };
    expect(await ignored('status', env)).toEqual([expect.stringMatching(/config.json \(test\).*give --env test/)]);
    expect(await ignored('status', { ...env, TEST_DATABASE_URL: app.url })).toEqual([]);
    expect(await ignored('status', { NODE_ENV: 'test' })).toEqual([]);
    expect(await ignored('status', { ...env, NODE_ENV: 'production' })).toEqual([]);
  });

  const movesHistory = [
    {},
    { migrationStorageTableName: 'history', migrationStorageTableSchema: 'shop' },
    { define: { schema: 'shop', underscored: true }, migrationTimestamps: true },
    ...(engine.isPostgres
      ? [
          { schema: 'shop' },
          { quoteIdentifiers: false },
          { searchPath: 'shop', dialectOptions: { prependSearchPath: true } },
        ]
      : []),
  ];
  test.each(movesHistory)('with %j the history is where sequelize-cli puts it, in its shape', async (options) => {
    const shapes = await Promise.all(
      ['theirs', 'ours'].map(async (first) => {
        const app = await engine.app(tables('a', 'b'));
        if (engine.isPostgres) await app.query('CREATE SCHEMA shop');
        app.write({ 'config/config.json': { development: { ...app.config, ...options } } });
        expect(await (first === 'ours' ? app.run('up --step 1') : app.sequelizeCli('db:migrate --to 1-a.js'))).toExit(
          0,
        );
        // The config is merely found here: the address comes from the environment.
        expect((await app.run()).summary.applied).toEqual(['2-b.js']);
        const where = engine.isPostgres
          ? `table_schema IN ('public', 'shop')`
          : `${app.schemaFilter()} AND table_name NOT LIKE 'lockstep%'`;
        return app.query(`SELECT ${engine.isPostgres ? 'table_schema,' : ''} table_name, column_name, data_type, is_nullable, character_maximum_length, collation_name
          FROM information_schema.columns WHERE ${where} ORDER BY 1, 2, 3`);
      }),
    );
    expect(shapes[1]).toEqual(shapes[0]);
  });

  test("afterConnect's settings hold on every connection and for every file, and say where the history is", async () => {
    const [set, get] = engine.isPostgres
      ? ['SET search_path TO shop', `current_setting('search_path')`]
      : ['SET @place = "shop"', '@place'];
    const show = `console.log((await sql("SELECT ${get} AS place"))[0][0].place);`;
    const app = await engine.app({
      '1-a.js': migration(
        `${show} await sql('${engine.isPostgres ? 'SET search_path TO public' : 'SET @place = 1'}');`,
      ),
      '2-b.js': migration(`${show} await q.sequelize.transaction(async () => { ${show} });`),
    });
    if (engine.isPostgres) await app.query('CREATE SCHEMA shop');
    const hook = `(connection) => (connection.promise?.() ?? connection).query('${set}')`;
    app.write({
      'config/config.js': `module.exports = { ...${JSON.stringify(app.config)}, hooks: { afterConnect: ${hook} } };`,
    });
    expect((await app.run('db:migrate')).all('console').map(({ msg }) => msg)).toEqual(['shop', 'shop', 'shop']);
    expect((await app.sequelizeCli('db:migrate:status')).stdout).toContain('up 2-b.js');
  });

  test('timezone, define and dialectOptions apply', async () => {
    const [zone, option, dialectOptions] = engine.isPostgres
      ? [`to_char(now(), 'TZH:TZM')`, `current_setting('statement_timeout')`, { statement_timeout: 7000 }]
      : ['@@time_zone', 'CAST(1.5 AS DECIMAL(2, 1))', { decimalNumbers: true }];
    const body = `console.log(JSON.stringify([(await sql("SELECT ${zone} AS zone, ${option} AS given"))[0][0], q.sequelize.define('x', {}).tableName]));`;
    const app = await engine.app({ '1-a.js': migration(body) });
    app.write({
      'config/config.json': { ...app.config, timezone: '-03:00', define: { freezeTableName: true }, dialectOptions },
    });
    const [line] = (await app.run('db:migrate')).all('console');
    expect(JSON.parse(line.msg)).toEqual([{ zone: '-03:00', given: engine.isPostgres ? '7s' : 1.5 }, 'x']);
  });
});

onPostgres((engine) => {
  const sourceOf = async (run) => (await run).events[0].source;

  test.each([
    ['config/config.js', (json) => `console.log('loading'); module.exports = { development: ${json} };`],
    ['config/config.cjs', (json) => `module.exports = Promise.resolve({ development: ${json} });`],
    ['config/config.js', (json) => `module.exports = async () => ({ development: ${json} });`],
    ['config/config.js', (json) => `module.exports = (done) => done(null, ${json});`],
    ['config/config.mjs', (json) => `export default { development: await ${json} };`],
    ['config/config.js', (json) => `export default { development: ${json} };`],
    [
      'config/config.js',
      (_, url) => `process.env.OTHER = '${url}'; module.exports = { development: { use_env_variable: 'OTHER' } };`,
    ],
    ['config/config.json', (_, url) => `{ "development": { "url": "${url}", "dialect": "postgres" } }`],
    [
      'config/config.json',
      (json) =>
        `{ "dialect": "postgres", "replication": { "read": [{ "host": "127.0.0.1", "port": 1 }], "write": ${json} } }`,
    ],
    [
      'config/config.js',
      (json) =>
        `module.exports = { ...${json}, password: null, hooks: { beforeConnect: async (login) => { login.password = ${json}.password; } } };`,
    ],
  ])('a config file is read: %s (%#)', async (path, write) => {
    const app = await engine.app(tables('a'));
    app.write({ [path]: write(JSON.stringify(app.config), app.url) });
    const result = await app.run('db:migrate:status', NO_URL);
    expect(result).toExit(0);
    expect(result.events[0].source).toContain(path);
  });

  test('.sequelizerc, --options-path, --config, --env, NODE_ENV and --migrations-path', async () => {
    const app = await engine.app();
    app.write({
      '.sequelizerc': `const path = require('path');\nmodule.exports = { config: path.resolve('db', 'config.ts'), 'migrations-path': path.resolve('db', 'up'), 'models-path': 'm' };`,
      'db/config.ts': `const config: object = ${JSON.stringify(app.config)};\nexport default { test: config, staging: config };`,
      'db/up/1-a.js': table('a'),
      'options.json': { migrationsPath: 'other', url: app.url },
      'other/2-b.js': table('b'),
      'third/3-c.js': table('c'),
    });
    expect((await app.run('db:migrate', NO_URL)).said).toMatch(/no environment "development".*test, staging/);
    expect(await sourceOf(app.run('db:migrate --env staging', NO_URL))).toBe('db/config.ts (staging)');
    expect(await app.run('db:migrate --options-path options.json', NO_URL)).toExit(0);
    expect(
      await app.run('db:migrate --config db/config.ts --migrations-path third --seeders-path s', { NODE_ENV: 'test' }),
    ).toExit(0);
    expect(await app.tables()).toEqual(['a', 'b', 'c']);
  });

  test('which database wins, and its login comes from the winner alone', async () => {
    const app = await engine.app(tables('a'));
    app.write({ 'config/config.json': { development: app.config } });
    expect(await sourceOf(app.run('status', NO_URL))).toBe('config/config.json (development)');
    app.write({ '.env': `DATABASE_URL=${app.url}\nMIGRATE_CHECK=true\n` });
    expect(await sourceOf(app.run('status', NO_URL))).toBe('.env');
    expect(await sourceOf(app.run('status'))).toBe('the environment');
    expect(await app.run('status')).toExit(7);
    expect(await sourceOf(app.run('db:migrate:status'))).toBe('config/config.json (development)');
    expect(await sourceOf(app.run('status --env development'))).toBe('config/config.json (development)');
    expect(await sourceOf(app.run(`db:migrate:status --url ${app.url}`))).toBe('--url');

    app.write({ 'config/config.json': { development: { ...app.config, dialectOptions: { ssl: true, port: 1 } } } });
    expect(await app.run('up --dry-run')).toExit(0);
    const result = await app.run(`status --url ${app.urlVia({ password: '' })}`, { DB_PASSWORD: app.server.password });
    expect([result.code, result.all('setting.ignored')[0].msg]).toEqual([2, expect.stringContaining('DB_PASSWORD')]);
  });

  test('the remedy for exit 6 reaches the same database, and on another one resolve refuses', async () => {
    const app = await engine.app({
      '1-a.js': migration(`await sql('CREATE TABLE a (id int)'); throw new Error('boom');`, '', 'transaction: false'),
    });
    const production = await engine.app();
    app.write({ 'config/config.json': { production: production.config } });
    const { error } = await app.run('db:migrate', { NODE_ENV: 'production' });
    expect((await app.run('resolve 1-a --as applied')).error).toMatchObject({
      exitCode: 2,
      msg: expect.stringContaining('nothing to resolve'),
    });
    expect(await app.run(/"lockstep (resolve.*?)"/.exec(error.remedy)[1])).toExit(0);
    expect([await production.history(), await app.allTables()]).toEqual([['1-a.js'], []]);
  });

  test('a config file that cannot load stops the run, unless it is switched off', async () => {
    const app = await engine.app(tables('a'));
    app.write({ 'config/config.js': `require('not-installed');` });
    expect((await app.run()).said).toMatch(/not-installed.*MIGRATE_CONFIG=none/);
    expect(await app.run('', { MIGRATE_CONFIG: 'none' })).toExit(0);
  });
});

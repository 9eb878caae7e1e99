const { readdirSync, readFileSync } = require('node:fs');
const { join } = require('node:path');
const { migration, onBothEngines, onPostgres, table, tables } = require('./support');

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
          : `${app.schemaFilter()} AND table_name <> 'lockstep_journal'`;
        return app.query(`SELECT ${engine.isPostgres ? 'table_schema,' : ''} table_name, column_name, data_type, is_nullable, character_maximum_length, collation_name
          FROM information_schema.columns WHERE ${where} ORDER BY 1, 2, 3`);
      }),
    );
    expect(shapes[1]).toEqual(shapes[0]);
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

  test("--from, --name and --to keep sequelize-cli's meanings", async () => {
    const app = await engine.app(tables('a', 'b', 'c', 'd'));
    expect((await app.run('db:migrate --from 1-a.js --to 2-b.js')).summary.applied).toEqual(['2-b.js']);
    expect((await app.run('db:migrate --to 2-b.js')).summary.applied).toEqual([]);
    expect((await app.run('db:migrate --name 4-')).summary.applied).toEqual(['4-d.js']);
    expect((await app.run('db:migrate:undo --name 2-b.js')).summary.reverted).toEqual(['2-b.js']);
    expect((await app.run('db:migrate:undo:all --to 0')).summary.reverted).toEqual(['4-d.js']);
  });

  test.each([
    ['db:migrate', { dialect: 'sqlite', storage: 'db.sqlite' }, /no dialect "sqlite".*sequelize-cli/],
    ['up', { migrationStorage: 'json' }, /migrationStorage.*baseline/],
    ['up', { production: { migrationStorageTableName: 'history' } }, /no environment "development"/],
    ['db:migrate', { use_env_variable: 'UNSET' }, /UNSET, which is not set/],
    ['model:generate --name User --attributes name:string', {}, /sequelize-cli to generate models/],
    ['db:seed --seed', {}, /--seed needs a value/],
  ])('%s with %j is exit 2, with what to use instead', async (args, config, said) => {
    const app = await engine.app(tables('a'));
    app.write({ 'config/config.json': config });
    const result = await app.run(args);
    expect(result).toExit(2);
    expect(result.said).toMatch(said);
    expect(await app.allTables()).toEqual([]);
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

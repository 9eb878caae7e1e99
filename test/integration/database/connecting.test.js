const { gate, migration, onBothEngines, onPostgres, tables } = require('../../support');

const separately = ({ server, database }, more) => ({
  DATABASE_URL: '',
  DB_DIALECT: server.dialect,
  DB_HOST: server.host,
  DB_PORT: String(server.port),
  DB_NAME: database,
  DB_USER: server.user,
  DB_PASSWORD: server.password,
  ...more,
});

onBothEngines((engine) => {
  test('a password with : @ # ? % / logs in from a URL, a variable or a file', async () => {
    const app = await engine.app(tables('a'));
    const password = 'marker-:@#?%/ é$&';
    const { user, env } = await app.createRole({ password });
    if (!engine.isPostgres) await app.query(`GRANT SELECT ON ${app.database}.* TO ${user}`);
    app.write({ password: `${password}\r\n`, url: `${env.DATABASE_URL}\n` });
    const ways = [
      env,
      separately(app, { DB_USER: user, DB_PASSWORD: `${password}\n` }),
      { DATABASE_URL: app.urlVia({ user, password: '' }), DB_PASSWORD_FILE: 'password' },
      { DATABASE_URL: '', DATABASE_URL_FILE: 'url' },
    ];
    for (const way of ways) expect(await app.run('status', way)).toExit(0);
  });

  test('a wrong password fails at once, and quotes around it are pointed out', async () => {
    const app = await engine.app(tables('a'));
    const result = await app.run('', separately(app, { DB_PASSWORD: `"${app.server.password}"` }));
    expect(result).toExit(2);
    expect(result.all('connect.waiting')).toEqual([]);
    expect(result.said).toMatch(/Cannot log in.*begins and ends with quotes/);
  });

  test('a missing database is named, and --create-database makes it under a race', async () => {
    const app = await engine.app(tables('a'), { exists: false });
    expect((await app.run()).said).toMatch(new RegExp(`"${app.database}" does not exist.*--create-database`));
    expect(await app.run('up --create-database --dry-run')).toExit(2);
    const results = await Promise.all([1, 2, 3, 4].map(() => app.run('up --create-database')));
    for (const result of results) expect(result).toExit(0);
    expect(results.flatMap(({ summary }) => summary.applied)).toEqual(['1-a.js']);
    expect(results.flatMap((result) => result.all('database.created'))).toHaveLength(1);
  });

  test("the application's own DB_HOST and DB_NAME need no dialect beside its config", async () => {
    const app = await engine.app(tables('a'));
    const { host, port, database, username, password, dialect } = app.config;
    const env = { DATABASE_URL: '', DB_HOST: host, DB_NAME: database, DB_PASS: password };
    app.write({
      'config/config.js': `const { DB_HOST: host, DB_NAME: database, DB_PASS: password } = process.env;
        module.exports = { development: { host, database, password, ...${JSON.stringify({ port, username, dialect })} } };`,
    });
    expect(await app.run('status', env)).toExit(0);
    app.write({ 'config/config.js': `module.exports = ${JSON.stringify(app.config)};` });
    expect((await app.run('status', { ...env, DB_NAME: 'other' })).said).toMatch(/another database/);
  });

  test("a writer's undefined port is the config's own", async () => {
    const app = await engine.app(tables('a'));
    const write = `{ host: '${app.server.host}', port: undefined }`;
    app.write({
      'config/config.js': `module.exports = { ...${JSON.stringify(app.config)}, replication: { read: [], write: ${write} } };`,
    });
    expect(await app.run('db:migrate')).toExit(0);
  });

  test.each([
    ['a password that is a function', 'password: token'],
    [
      'beforeConnect',
      'hooks: { async beforeConnect(login) { login.password = await token(); login.dialectOptions.decimalNumbers = true; } }',
    ],
  ])('%s is asked for every connection', async (_, option) => {
    const overlap = `${gate()} await q.sequelize.transaction(() => sql('SELECT 1'));`;
    const app = await engine.app({ '1-a.js': migration(overlap, '', 'transaction: false') });
    const { user } = await app.createRole({ password: 'marker-first' });
    await app.query(engine.isPostgres ? `ALTER ROLE ${user} SUPERUSER` : `GRANT ALL ON ${app.database}.* TO ${user}`);
    app.write({
      token: 'marker-first',
      'config/config.js': `const token = () => require('fs').promises.readFile('token', 'utf8');
        module.exports = { ...${JSON.stringify({ ...app.config, username: user, password: undefined })}, ${option} };`,
    });
    const runner = app.start('db:migrate');
    await app.reached();
    await app.query(`ALTER USER ${user} ${engine.isPostgres ? 'PASSWORD' : 'IDENTIFIED BY'} 'marker-second'`);
    app.write({ token: 'marker-second' });
    app.open();
    expect(await runner.done).toExit(0);
  });
});

onPostgres((engine) => {
  test("PGDATABASE and its kind fill in what is left out, and a URL's schema points to DB_SCHEMA", async () => {
    const app = await engine.app(tables('a'));
    const { host, port, user, password } = app.server;
    const libpq = { PGDATABASE: app.database, PGHOST: host, PGPORT: String(port), PGUSER: user, PGPASSWORD: password };
    expect(await app.run('status', { ...libpq, DATABASE_URL: '' })).toExit(0);
    const result = await app.run('status', { ...libpq, DATABASE_URL: `postgres://${host}:${port}?schema=app` });
    expect([result.code, result.all('setting.ignored')[0].msg]).toEqual([0, expect.stringContaining('DB_SCHEMA=app')]);
  });

  test('DB_PORT from a Kubernetes Service is harmless beside a URL, and otherwise explained', async () => {
    const app = await engine.app(tables('a'));
    const link = {
      DB_PORT: 'tcp://127.0.0.1:5432',
      MIGRATE_PORT: 'tcp://127.0.0.1:80',
      MIGRATE_SERVICE_HOST: '127.0.0.1',
    };
    const result = await app.run('status', link);
    expect([result.code, result.all('setting.ignored')]).toEqual([0, []]);
    expect((await app.run('', separately(app, link))).said).toMatch(/Kubernetes.*enableServiceLinks/);
  });
});

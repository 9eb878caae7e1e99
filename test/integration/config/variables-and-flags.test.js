const { onPostgres, tables } = require('../../support');

onPostgres((engine) => {
  test('quotes and line ends left on a value, and any spelling of true, are understood', async () => {
    const app = await engine.app(tables('a'));
    for (const yes of ['TRUE', '1', '"yes"\r']) {
      const env = {
        DATABASE_URL: `"${app.url}"\r`,
        MIGRATE_DRY_RUN: yes,
        MIGRATE_COMMAND: "'up'",
        LOG_LEVEL: 'INFO',
        MIGRATE_TIMEOUT: '',
      };
      expect((await app.run('', env)).summary).toMatchObject({ exitCode: 0, planned: ['1-a.js'] });
    }
  });

  test('all faults are reported together', async () => {
    const app = await engine.app(tables('a'));
    const env = {
      MIGRATE_LOCK_TIMEOUT: 'soon',
      MIGRATE_STRICT: 'maybe',
      DB_SSL_MODE: 'on',
      MIGRATE_STEP: '0',
      DB_SCHEMA: '',
    };
    const result = await app.run('', env);
    expect(result).toExit(2);
    expect(result.error.msg).toMatch(
      /^4 settings[^]*MIGRATE_STEP[^]*MIGRATE_LOCK_TIMEOUT.*"soon"[^]*MIGRATE_STRICT[^]*TLS mode/,
    );
  });

  test.each([
    [['--dryrun'], {}],
    [[], { DATABASE_URL_FILE: 'url' }],
  ])('%j with %j is refused, and the database is left as it was', async (args, env) => {
    const app = await engine.app(tables('a'));
    expect(await app.run(args, env)).toExit(2);
    expect(await app.allTables()).toEqual([]);
  });

  test('a misspelt variable gets a warning with the likely name', async () => {
    const app = await engine.app(tables('a'));
    const [warning] = (await app.run('status', { MIGRATE_LOCK_TIMOUT: '1s' })).all('setting.ignored');
    expect(warning).toMatchObject({
      level: 'warn',
      msg: expect.stringContaining('Did you mean MIGRATE_LOCK_TIMEOUT?'),
    });
  });

  test("the application's own LOG_LEVEL in .env does not stop the run", async () => {
    const app = await engine.app(tables('a'));
    app.write({ '.env': 'LOG_LEVEL=verbose' });
    const result = await app.run('status');
    expect([result.code, result.all('setting.ignored').length]).toEqual([0, 1]);
    expect(await app.run('status', { LOG_LEVEL: 'verbose' })).toExit(2);
  });

  test('a config file that is not JSON is named by line, without its text', async () => {
    const app = await engine.app(tables('a'));
    app.write({ 'config/config.json': '{\n  "password": "marker-secret",\n}' });
    expect((await app.run()).error.msg).toMatch(/config\.json is not valid JSON at line 3/);
    app.write({ 'config/config.json': '{ "password": marker-secret }' });
    expect(await app.run()).toExit(2);
  });
});

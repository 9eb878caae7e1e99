const { mkdirSync, symlinkSync, truncateSync } = require('node:fs');
const { join } = require('node:path');
const { migration, onPostgres, table, tables } = require('./support');

const NO_URL = { DATABASE_URL: '' };
const SAVED_AS = {
  'a BOM and CRLF': (text) => `\uFEFF${text.replaceAll('\n', '\r\n')}`,
  'UTF-16LE': (text) => Buffer.from(`\uFEFF${text.replaceAll('\n', '\r\n')}`, 'utf16le'),
  'UTF-16BE with no BOM': (text) => Buffer.from(text, 'utf16le').swap16(),
};

onPostgres((engine) => {
  test.each(Object.keys(SAVED_AS))('files saved with %s give the clean result', async (form) => {
    const app = await engine.app();
    const files = {
      '.env': `# settings\nexport DATABASE_URL="${app.url}"\nMIGRATE_SQL='yes' # both kinds\n`,
      '.sequelizerc': `module.exports = {\n  'migrations-path': 'db',\n};\n`,
      'config/config.json': `{\n  "development": { "migrationStorageTableName": "histoire_é" }\n}\n`,
      'db/1-a.sql': "CREATE TABLE a (word text);\nINSERT INTO a VALUES ('é\n1');\n",
      'db/2-b.js': migration("await sql(`INSERT INTO a VALUES ('é\n2')`);"),
      'db/3-c.ts': "export const up = (q: any) => q.sequelize.query(`INSERT INTO a VALUES ('é\n3')`);\n",
    };
    app.write(Object.fromEntries(Object.entries(files).map(([name, text]) => [name, SAVED_AS[form](text)])));
    expect(await app.run('', NO_URL)).toExit(0);
    expect(await app.values('SELECT word FROM a')).toEqual([form.includes('BE') ? 'é\n1' : 'é\r\n1', 'é\n2', 'é\n3']);
    expect(await app.history('histoire_é')).toHaveLength(3);
  });

  test('a legacy code page is refused where it would change data, and let through in a comment', async () => {
    const app = await engine.app({ '1-a.js': Buffer.from(`// é\n${table('a')}`, 'latin1') });
    expect(await app.run()).toExit(0);
    for (const [name, text] of [
      ['2-b.js', migration(`await sql("SELECT 'é'");`)],
      ['2-b.sql', "\n\n\nSELECT 'é';"],
    ]) {
      app.add({ [name]: Buffer.from(text, 'latin1') });
      expect((await app.run('--sql')).error).toMatchObject({
        exitCode: 2,
        msg: expect.stringContaining('not UTF-8: line 4'),
      });
      app.remove(name);
    }
  });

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
    [[], NO_URL, /No database is named/],
    [['--dryrun'], {}, /Did you mean --dry-run/],
    [['undo', '--to'], {}, /--to needs a value/],
    [['undo', '--to', ''], {}, /--to needs a value/],
    [['undo', '--to', '1-a', '--all'], {}, /exclude each other/],
    [['db:migrate:undo', '1-a'], {}, /takes no argument "1-a"; a migration is named with --name/],
    [['--evn', 'test'], {}, /Did you mean --env\?/],
    [['-e', 'test'], {}, /Did you mean --env\?/],
    [['--environment', 'test'], {}, /Did you mean --env\?/],
    [['-x'], {}, /Run "lockstep help"/],
    [['migrate'], {}, /Use "lockstep up"/],
    [['db:migrate:undo'], { MIGRATE_TO: '1-a' }, /takes no --to \(MIGRATE_TO\)/],
    [['db:migrate', '--env', 'production'], {}, /there is no such file/],
    [['stauts'], {}, /Did you mean "status"/],
    [['status', '--step', '1'], {}, /status takes no --step/],
    [['db:create'], { MIGRATE_DRY_RUN: 'true' }, /has no dry run/],
    [[], { DATABASE_URL: 'postgres://u:$(PASSWORD)@$(HOST):$(PORT)/db' }, /variable that nothing expanded/],
    [[], { DATABASE_URL: 'postgres://u@127.0.0.1:1/${NAME}' }, /variable that nothing expanded/],
    [[], { DATABASE_URL: 'postgres://u@127.0.0.1:1/db?sslidentity=a.p12' }, /"sslidentity" is about TLS/],
    [[], { DATABASE_URL_FILE: 'url' }, /Both DATABASE_URL and DATABASE_URL_FILE/],
    [[], { DB_PASSWORD_FILE: 'nothing' }, /Cannot read .*nothing: there is no such file/],
    [[], { DATABASE_URL: 'postgres://a%00b@127.0.0.1:1/db' }, /zero byte/],
    [[], { DATABASE_URL: 'mysql://127.0.0.1:1/db', DB_SCHEMA: 'other' }, /PostgreSQL only/],
    [[], { MIGRATE_TABLE: 'é'.repeat(32) }, /MIGRATE_TABLE is longer than .* 63/],
  ])('%j with %j is refused', async (args, env, said) => {
    const app = await engine.app(tables('a'));
    const result = await app.run(args, env);
    expect(result).toExit(2);
    expect(result.said).toMatch(said);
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

  test("what is no migration is passed over, and a ConfigMap's links are read", async () => {
    const junk = [
      '1-a.d.ts',
      '1-a.d.cts',
      '1-a.d.mts',
      '1-a.js.map',
      'README.md',
      '.1-a.js',
      '1-a.js~',
      'sub.js/3-c.js',
      'package.json',
    ];
    const app = await engine.app({
      ...Object.fromEntries(junk.map((name) => [name, '{}'])),
      '..2026_01_01/1-a.js': table('a'),
    });
    symlinkSync('..2026_01_01', join(app.dir, 'migrations', '..data'));
    symlinkSync('..data/1-a.js', join(app.dir, 'migrations', '1-a.js'));
    expect((await app.run()).summary.applied).toEqual(['1-a.js']);
    symlinkSync('nowhere', join(app.dir, 'migrations', '2-b.js'));
    expect((await app.run()).error).toMatchObject({ exitCode: 2, msg: expect.stringContaining('2-b.js') });
  });

  test('a file or a folder past the limits is refused', async () => {
    const app = await engine.app(tables('a'));
    truncateSync(join(app.dir, 'migrations', '1-a.js'), 64 * 2 ** 20 + 1);
    expect((await app.run()).error).toMatchObject({ exitCode: 2, msg: expect.stringContaining('limit of 64 MiB') });
    mkdirSync(join(app.dir, 'many'));
    for (let number = 0; number <= 50_000; number++) symlinkSync('x', join(app.dir, 'many', `${number}.js`));
    expect((await app.run('--dir many')).error).toMatchObject({
      exitCode: 2,
      msg: expect.stringContaining('limit of 50000'),
    });
  });
});

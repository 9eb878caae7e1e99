// Scratch databases, by way of `rehearse --scratch`, and of `check` where the template matters.
const { execFileSync } = require('node:child_process');
const { migration, onBothEngines, onMysql, onPostgres, table } = require('../../support');
const { databasesOf, findingsOf, ID, models } = require('../../support/models');

const REHEARSE = 'rehearse --scratch';

onBothEngines((engine) => {
  test('a file that imports the models works on the scratch database, whatever their login', async () => {
    const app = await engine.app({
      '1-a.js': migration(
        `await require('../db').sync({ force: true }); await sql('SELECT id FROM users');`,
        `await q.dropTable('users');`,
      ),
    });
    app.linkPackages();
    app.write({
      'config/config.json': { development: app.config },
      'db.js': `const config = require('./config/config.json').development;
        const sequelize = new (require('sequelize'))({ ...config, logging: false, hooks: { beforeConnect: (login) => { login.database = config.database; } } });
        sequelize.define('users', {});
        module.exports = sequelize;`,
    });
    await app.query('CREATE TABLE users (kept integer)');
    const result = await app.run(REHEARSE, { LOG_LEVEL: 'debug' });
    expect(result).toExit(0);
    expect([await app.allTables(), await app.columns('users')]).toEqual([['users'], ['kept']]);
    expect(await databasesOf(app)).not.toContain(result.all('scratch.created')[0].name);
  });

  test('the template serves again, until a helper of the migrations changes', async () => {
    const app = await engine.app({
      '1-a.js': migration(`await q.createTable('a', { ${ID}, [require('../helper')]: S.INTEGER });`),
    });
    app.write({ ...models(`define('a', { n: T.INTEGER });`), 'helper.js': `module.exports = 'n';` });
    expect(await app.run('check')).toExit(0);
    const [{ name }] = (await app.run('check')).all('scratch.reused');
    app.write({ 'helper.js': `module.exports = 'm';` });
    expect(await app.run('check --no-keep-template')).toExit(8);
    expect((await databasesOf(app)).filter((other) => other.startsWith(name.slice(0, -16)))).toEqual([]);
  });
});

onPostgres((engine) => {
  test('models that sync on import hide no missing migration, and nor does a template built under other variables', async () => {
    const body = `require('../models'); await q.createTable('a', { ${ID} }); if (process.env['WITH_' + 'B']) await require('../models').sync();`;
    const app = await engine.app({ '1-a.js': migration(body) });
    app.linkPackages();
    app.write({
      'models/index.js': `const sequelize = new (require('sequelize'))(process.env.DATABASE_URL, { logging: false, define: { timestamps: false, freezeTableName: true } });
        sequelize.define('a', {});
        sequelize.define('b', {});
        sequelize.authenticate().then(() => sequelize.sync({ force: true }));
        module.exports = sequelize;`,
    });
    expect(await app.run('check', { WITH_B: '1' })).toExit(0);
    expect(findingsOf(await app.run('check'))).toEqual(['error missing-table b']);
  });

  test.each([
    [
      'connect to',
      `const client = new (require('pg').Client)(process.env.DATABASE_URL); await client.connect(); await client.query('CREATE TABLE a ()');`,
    ],
    ['start touch', `require('child_process').execSync('touch reached');`],
    ['start touch', `await require('util').promisify(require('child_process').execFile)('touch', ['reached']);`],
    [
      'alter the database',
      `await sql('ALTER DATABASE ' + process.env.DATABASE_URL.split('/').pop() + ' SET work_mem = 1024');`,
    ],
    ['change the whole server', `await sql('DO $$ BEGIN CREATE ROLE never_made; END $$');`],
  ])('a file may not %s', async (attempt, body) => {
    const app = await engine.app({ '1-a.js': migration(body) });
    app.linkPackages();
    const result = await app.run(REHEARSE);
    expect(result.said).toMatch(new RegExp(`1-a.js.*tried to ${attempt}`));
    expect([await app.allTables(), require('node:fs').existsSync(`${app.dir}/reached`)]).toEqual([[], false]);
  });

  test('a role that may create no database is told of MIGRATE_SCRATCH_URL, which then serves', async () => {
    const app = await engine.app({ '1-a.js': table('a') });
    const { env } = await app.createRole();
    const refused = await app.run(REHEARSE, env);
    expect([refused.code, refused.said]).toEqual([2, expect.stringContaining('MIGRATE_SCRATCH_URL')]);
    const result = await app.run(REHEARSE, { ...env, MIGRATE_SCRATCH_URL: app.url });
    expect(result).toExit(0);
    expect(result.stdout).not.toContain(app.server.password);
  });

  test('--base takes a git ref', async () => {
    const app = await engine.app({ '1-a.js': table('a'), '2-b.js': table('b') });
    const git = (...args) =>
      execFileSync('git', ['-c', 'user.name=test', '-c', 'user.email=test@example.invalid', ...args], { cwd: app.dir });
    git('init', '-q', '-b', 'main');
    git('add', '.');
    git('commit', '-qm', 'test');
    app.add({ '2-b.js': table('edited'), '3-c.js': table('c') });
    const result = await app.run(`${REHEARSE} --base main`);
    expect(result.all('rehearsal.done').map(({ migration }) => migration)).toEqual(['3-c.js']);
    expect(result.all('finding').map(({ rule, migration }) => [rule, migration])).toEqual([
      ['merged-file-changed', '2-b.js'],
    ]);
    expect((await app.run(`${REHEARSE} --base no-such-ref`)).said).toContain('git ref');
  });
});

onMysql((engine) => {
  test('a statement that names another database is refused', async () => {
    const app = await engine.app();
    app.add({ '1-a.js': migration(`await sql('CREATE TABLE ${app.database}.a (id integer)');`) });
    expect((await app.run(REHEARSE)).said).toContain(`tried to use the database ${app.database}`);
    expect(await app.allTables()).toEqual([]);
  });
});

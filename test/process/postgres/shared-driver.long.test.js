// A config that changes pg changes it for the whole process, so these cannot run in a host.
const { migration, onPostgres, ROOT, table, tables } = require('../../support');

const SEQUELIZE_CLI = require.resolve('sequelize-cli/lib/sequelize');

onPostgres((engine) => {
  async function appWith(change, files) {
    const app = await engine.app(files);
    app.linkPackages();
    app.write({
      'config/config.js': `const pg = require('pg'); ${change}; module.exports = ${JSON.stringify(app.config)};`,
    });
    return app;
  }

  test.each(['pg.defaults.parseInt8 = true', 'pg.types.setTypeParser(20, Number)'])(
    'after %s, a file stores the number that it stores under sequelize-cli',
    async (change) => {
      const body = `await sql('CREATE TABLE a (n bigint); INSERT INTO a VALUES (9)');
        const { max } = await sql('SELECT max(n) FROM a', { plain: true });
        await q.bulkInsert('a', [{ n: max + 1 }]);`;
      const [ours, theirs] = await Promise.all([1, 2].map(() => appWith(change, { '1-a.js': migration(body) })));
      await Promise.all([ours.runProcess('db:migrate'), theirs.runNode([SEQUELIZE_CLI, 'db:migrate'])]);
      const stored = await Promise.all([ours, theirs].map((app) => app.values('SELECT max(n) FROM a')));
      expect(stored).toEqual([['10'], ['10']]);
    },
  );

  test.each([
    ['bigint', 'defaults.parseInt8 = true'],
    ['bpchar', 'types.setTypeParser(1042, Number)'],
  ])('what loading a file does to %s in pg holds from that file on, as under sequelize-cli', async (type, change) => {
    const store = (id) =>
      migration(`const { n } = await sql('SELECT 9::${type} AS n', { plain: true });
        await sql('CREATE TABLE IF NOT EXISTS a (id int, n text)');
        await q.bulkInsert('a', [{ id: ${id}, n: String(n + 1) }]);`);
    const files = { '1-a.js': store(1), '2-b.js': `require('../db'); ${store(2)}`, '3-c.js': store(3) };
    const [ours, theirs] = await Promise.all([1, 2].map(() => appWith('', files)));
    for (const app of [ours, theirs]) app.write({ 'db.js': `require('pg').${change};` });
    await Promise.all([ours.runProcess('db:migrate'), theirs.runNode([SEQUELIZE_CLI, 'db:migrate'])]);
    for (const app of [theirs, ours]) {
      expect(await app.values('SELECT n FROM a ORDER BY id')).toEqual(['91', '10', '10']);
    }
  });

  test('an application keeps what a file that was loaded, and never ran, did to pg', async () => {
    const app = await appWith('', {
      '1-a.js': migration('throw new Error()'),
      '2-b.js': `require('../db'); ${table('b')}`,
    });
    app.write({
      'db.js': `require('pg').types.setTypeParser(20, Number);`,
      'main.js': `require(${JSON.stringify(ROOT)}).migrate().catch(({ name }) => {
        require('./db');
        console.log(name, require('pg').types.getTypeParser(20) === Number);
      });`,
    });
    expect((await app.runNode(['main.js'])).stdout).toBe('MigrationFailedError true\n');
  });

  test("the application's timeouts in pg.defaults do not reach a migration", async () => {
    const limits = ['query_timeout', 'lock_timeout', 'idle_in_transaction_session_timeout'];
    const body = `await sql('SELECT pg_sleep(0.3)');
      await sql(\`CREATE TABLE a AS SELECT name FROM pg_settings WHERE name LIKE '%timeout' AND reset_val = '100'\`);`;
    const app = await appWith(limits.map((name) => `pg.defaults.${name} = 100`).join(';'), {
      '1-a.js': migration(body),
    });
    expect(await app.runProcess('db:migrate')).toExit(0);
    expect(await app.values('SELECT name FROM a')).toEqual([]);
  });

  test("the project's parsers do not change how Lockstep reads its own tables", async () => {
    const change = 'for (const oid of [...Object.values(pg.types.builtins), 1009]) pg.types.setTypeParser(oid, String)';
    const app = await appWith(change, tables('a', 'b'));
    expect((await app.runProcess('db:migrate --to 1-a')).summary).toMatchObject({ exitCode: 0, applied: ['1-a.js'] });
    expect((await app.runProcess('db:migrate')).summary).toMatchObject({ exitCode: 0, applied: ['2-b.js'] });
  });
});

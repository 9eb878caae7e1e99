// A config that changes pg changes it for the whole process, so these cannot run in a host.
const { migration, onPostgres, tables } = require('../../support');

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

  test("the project's parsers do not change how Lockstep reads its own tables", async () => {
    const change = 'for (const oid of [...Object.values(pg.types.builtins), 1009]) pg.types.setTypeParser(oid, String)';
    const app = await appWith(change, tables('a', 'b'));
    expect((await app.runProcess('db:migrate --to 1-a')).summary).toMatchObject({ exitCode: 0, applied: ['1-a.js'] });
    expect((await app.runProcess('db:migrate')).summary).toMatchObject({ exitCode: 0, applied: ['2-b.js'] });
  });
});

const { execFileSync } = require('node:child_process');
const { join } = require('node:path');
const { debianBin, startPostgres } = require('../../servers/postgres');
const { findProgram } = require('../../servers/process');
const { createApp, onMysql } = require('../../support');
const { BODIES } = require('./mysql-bodies');

// pg_dump takes no newer server than itself, so it gets one from its own installation.
const bin = debianBin;

(bin || process.env.CI ? test : test.skip)(
  'an unedited pg_dump of a migrated database is a first migration, and its owner can dump it',
  async () => {
    const { address, remove } = await startPostgres({ bin });
    try {
      const schema = `CREATE TYPE mood AS ENUM ('glad'); CREATE TABLE a (id serial PRIMARY KEY, mood mood, parent int REFERENCES a);
      CREATE FUNCTION f() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RETURN NEW; END $$;
      CREATE TRIGGER t BEFORE INSERT ON a FOR EACH ROW EXECUTE FUNCTION f(); CREATE VIEW v AS SELECT id FROM a;
      INSERT INTO a (mood) VALUES ('glad'), (NULL)`;
      const [source, app] = [
        await createApp(address, { '1-a.sql': 'SELECT 1', '2-b.sql': schema }),
        await createApp(address),
      ];
      const { user, env } = await source.createRole();
      await source.query(
        `ALTER DATABASE ${source.database} OWNER TO ${user}; GRANT CREATE ON SCHEMA public TO ${user}`,
      );
      await source.run('up --step 1');
      await source.run('', env);
      const dumpOf = (url, ...more) =>
        execFileSync(join(bin, 'pg_dump'), ['--schema-only', ...more, url], { encoding: 'utf8' });
      app.add({ '1-dump.sql': dumpOf(env.DATABASE_URL), '2-next.sql': 'INSERT INTO a DEFAULT VALUES' });
      expect((await app.run()).all('migration.applied')).toMatchObject([{ atomic: true }, { atomic: true }]);
      const [made, original] = [app, source].map(({ url }) => dumpOf(url, '--no-privileges').replace(/^\\.*/gm, ''));
      expect(made).toBe(original);

      for (const form of [[], ['--inserts']]) {
        const dump = execFileSync(join(bin, 'pg_dump'), [...form, env.DATABASE_URL], { encoding: 'utf8' });
        const withData = await createApp(address, {
          '0-dump.sql': dump,
          '2-b.sql': schema,
          '3-next.sql': 'INSERT INTO a DEFAULT VALUES',
        });
        expect((await withData.run()).summary.applied).toEqual(['0-dump.sql', '3-next.sql']);
        expect(await withData.values('SELECT concat(id, mood) FROM a ORDER BY id')).toEqual(['1glad', '2', '3']);
      }
    } finally {
      await remove();
    }
  },
);

onMysql((engine) => {
  test('a dump that goes over to its own database is refused', async () => {
    const app = await engine.app({
      '1-a.sql': 'CREATE DATABASE /*!32312 IF NOT EXISTS*/ `other`;\nUSE `other`;\nDROP TABLE IF EXISTS a;',
    });
    expect((await app.run()).error).toMatchObject({ exitCode: 2, remedy: expect.stringContaining('--databases') });
  });

  (findProgram('mariadb-dump') ? test : test.skip)(
    'an unedited mysqldump of a migrated database is a first migration',
    async () => {
      const [source, app] = [await engine.app({ '1-a.sql': BODIES }), await engine.app()];
      await source.run();
      const { host, port, user, password } = engine.server;
      const args = [
        '--no-defaults',
        '--ssl',
        `-h${host}`,
        `-P${port}`,
        `-u${user}`,
        '--no-data',
        '--events',
        source.database,
      ];
      const [version] = await app.values('SELECT VERSION()');
      // MariaDB's tool asks any server for its packages.
      if (version.includes('MariaDB')) args.splice(1, 1, '--routines');
      app.add({
        '1-dump.sql': execFileSync(findProgram('mariadb-dump'), args, { env: { MYSQL_PWD: password } }),
        '2-next.sql': 'INSERT INTO a (id) VALUES (1)',
      });
      expect(await app.run()).toExit(0);
      expect([await app.tables(), await app.values('SELECT end FROM a')]).toEqual([['a', 'v'], [5]]);
      expect(await app.states()).toEqual({ '1-dump.sql': 'applied', '2-next.sql': 'applied' });
    },
  );
});

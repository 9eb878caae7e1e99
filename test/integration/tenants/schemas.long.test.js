// What tenants have in common where they are schemas of one PostgreSQL database.
const { backfill, create, migration, onPostgres, tables, waitingTest } = require('../../support');
const { behindPgbouncer } = require('../../support/pooler');
const { Tenants } = require('../../support/tenants');

const SHARED = `CREATE TABLE plans (id INTEGER PRIMARY KEY, n INTEGER); INSERT INTO plans VALUES (1, 0); CREATE INDEX by_n ON plans (n);
  CREATE SEQUENCE counter; CREATE TYPE mood AS ENUM ('fine'); CREATE FUNCTION one() RETURNS INTEGER LANGUAGE sql AS 'SELECT 1'`;
const STATE = `SELECT concat_ws(' ', (SELECT json_agg(plans)::text FROM public.plans), to_regclass('public.by_n'), enum_range(NULL::public.mood), public.one())`;

onPostgres((engine) => {
  async function withShared(files, ...names) {
    const app = await engine.app(files);
    await app.query(SHARED);
    return [app, await Tenants.create(app, ...names), await app.values(STATE)];
  }

  waitingTest('a name that the tenant lacks never leads a change to the shared schema', async () => {
    const statements = [
      'ALTER TABLE plans ADD extra INTEGER',
      'TRUNCATE plans',
      'DELETE FROM plans',
      'WITH gone AS (UPDATE plans SET n = 1 RETURNING id) SELECT * FROM gone',
      'DROP INDEX CONCURRENTLY by_n',
      "ALTER TYPE mood ADD VALUE 'sad'",
      'DROP FUNCTION one',
      "SELECT setval('counter', 1)",
      'CREATE TABLE plans (); DROP TABLE plans; DROP TABLE plans',
      "DO $$ BEGIN EXECUTE 'DROP TABLE ' || 'plans'; END $$",
    ];
    const tries = `for (const text of ${JSON.stringify(statements)}) await sql(text).then(() => console.log('done'), ({ original }) => console.log(original.code));`;
    const drops = `await q.dropTable('plans'); await sql('DROP TYPE IF EXISTS mood'); await q.removeIndex('plans', 'by_n');`;
    const uses = `await sql('CREATE TABLE a (plan INTEGER REFERENCES plans, m mood); INSERT INTO a SELECT one() FROM plans');`;
    const [app, tenants, before] = await withShared(
      { '1.js': migration(drops + uses), '2.js': migration(tries + 'await sql("SELECT one()");') },
      'a',
    );
    const result = await tenants.run();
    expect(result).toExit(0);
    expect(result.all('console').map(({ msg }) => /^42/.test(msg))).toEqual(statements.map(() => true));
    expect(result.all('schema.outside')[0].remedy).toContain('"public"."plans"');

    app.linkPackages();
    app.write({
      'models.js': `module.exports = new (require('sequelize'))(process.env.DATABASE_URL).define('plans', {});`,
    });
    for (const text of [
      backfill(`table: 'plans', set: { n: 1 }`),
      migration(`await require('../models').truncate({ cascade: true });`),
    ]) {
      app.add({ '3.js': text });
      expect((await tenants.run()).error.msg).toMatch(/"plans" does not exist|A model would change public\.plans/);
    }
    expect([await app.values(STATE), await app.count('t_a.a')]).toEqual([before, 1]);
  });

  waitingTest(
    'a file that names the schema changes it, and under a single DB_SCHEMA one that does not gets a warning',
    async () => {
      const add = (table) => `await sql('UPDATE ${table} SET n = n + 1');`;
      const [app, tenants] = await withShared({ '1.js': migration(add('public.plans')) }, 'a');
      expect((await tenants.run()).all('schema.outside')).toEqual([]);
      app.add({ '2.js': migration(add('plans')) });
      expect((await app.run('--schema t_a')).all('schema.outside')).toMatchObject([
        { migration: '2.js', msg: expect.stringContaining('changes public.plans') },
      ]);
      expect(await app.values('SELECT n FROM plans')).toEqual([2]);
    },
  );

  waitingTest('no search path that a file sets leads its work out of the tenant', async () => {
    const [app, tenants, before] = await withShared({}, 'a');
    for (const [text, code] of [
      ['SET search_path = public, pg_catalog', 1],
      ["SELECT set_config('search_path', '', false)", 1],
      ['SET search_path = t_a, public; DROP TABLE plans', 1],
      ["SET search_path = t_a, public; SELECT set_config('search_path', ' T_A,public', false)", 0],
      ['RESET search_path', 0],
      ['RESET ALL', 0],
      ["DO $$ BEGIN EXECUTE 'SET search_path TO public'; END $$", 1],
      ['RESET search_path; DROP TABLE plans', 1],
    ]) {
      app.add({
        '1.js': migration(
          `await sql(${JSON.stringify(text)}); await q.dropTable('plans'); ${create('a')}`,
          `await q.dropTable('a');`,
        ),
      });
      expect(await tenants.run()).toExit(code);
      expect([await app.values(STATE), await tenants.tables('a')]).toEqual([before, code ? [] : ['a']]);
      if (!code) await tenants.run('undo');
    }
  });

  waitingTest("describeTable knows only the tenant's own comments and enum values", async () => {
    const up = `await q.createTable('a', { kind: { type: S.ENUM(process.env.MIGRATE_TENANT), comment: 'hi' } });
      await q.renameColumn('a', 'kind', 'sort');
      console.log((await q.describeTable('a')).sort.special.join());`;
    const tenants = await Tenants.create(await engine.app({ '1.js': migration(up) }), 'a', 'b');
    const result = await tenants.run('--concurrency 1');
    expect([result.code, ...result.all('console').map(({ msg }) => msg)]).toEqual([0, 't_a', 't_b']);
  });

  waitingTest(
    "extensions go in the shared schema and outlive a tenant, and enum types and keys are each tenant's own",
    async () => {
      const up = `await sql('CREATE EXTENSION citext; CREATE TABLE names (name citext)');
      await sql('DO $$ BEGIN CREATE EXTENSION IF NOT EXISTS "uuid-ossp"; END $$');
      await q.createTable('a', { id: { type: S.UUID, primaryKey: true, defaultValue: S.fn('uuid_generate_v4') }, many: S.ARRAY(S.ENUM('y', 'z')), text: S.STRING });
      await q.addColumn('a', 'one', S.ENUM('x'));
      await q.addColumn('a', 'parent', { type: S.UUID, references: { model: 'a', key: 'id' } });
      await q.changeColumn('a', 'text', { type: S.ENUM('t') });
      const [[{ many }]] = await sql("INSERT INTO a (many) VALUES ('{y,z}') RETURNING many");
      console.log(JSON.stringify([many, (await q.getForeignKeyReferencesForTable('a')).length, (await q.showConstraint('a')).filter((one) => one.constraintName === 'a_pkey').length]));`;
      const down = `await q.dropTable('a'); await q.dropAllEnums(); await sql('DROP TABLE names; DROP EXTENSION citext CASCADE');`;
      const app = await engine.app({ '1.js': migration(up, down) });
      const tenants = await Tenants.create(app, ...'abcd');
      const result = await tenants.run('--concurrency 4');
      expect([result.code, ...new Set(result.all('console').map(({ msg }) => msg))]).toEqual([0, '[["y","z"],1,1]']);
      expect(await app.run('undo --tenants t_a')).toExit(0);
      await app.query('DROP SCHEMA t_b CASCADE');
      expect(
        await app.values(
          `SELECT DISTINCT extnamespace::regnamespace::text FROM pg_extension WHERE extname IN ('citext', 'uuid-ossp')`,
        ),
      ).toEqual(['public']);
      expect(await app.columns('names', 't_c')).toEqual(['name']);
      expect(
        await app.values(
          `SELECT typnamespace::regnamespace || ' ' || count(*) FROM pg_type WHERE typtype = 'e' GROUP BY typnamespace ORDER BY 1`,
        ),
      ).toEqual(['t_c 3', 't_d 3']);
    },
  );

  waitingTest(
    'tenants that were migrated one at a time keep their marks, and a star leaves the shared schema out',
    async () => {
      const app = await engine.app(tables('a'));
      for (const name of ['t_a', 't_b', 't_c']) await app.run(['--schema', name]);
      app.add({ '2-b.js': migration(`${create('b')} throw new Error('boom');`, '', 'transaction: false') });
      await app.run('--schema t_a');
      app.remove('2-b.js');
      const result = await app.run(['--tenants', '*']);
      expect([result.code, new Tenants(app).groupsOf(result)]).toEqual([6, { 'nothing to do': 'b,c', failed: 'a' }]);
    },
  );

  waitingTest("a config's schema gives way to the tenant, and a hook that leads elsewhere is refused", async () => {
    const app = await engine.app(tables('a'));
    const tenants = await Tenants.create(app, 'a');
    const run = (more) => {
      app.write({ 'config/config.js': `module.exports = { ...${JSON.stringify(app.config)}, ${more} };` });
      return tenants.run('db:migrate');
    };
    const hooked = await run(`hooks: { afterConnect: (client) => client.query('SET search_path = public') }`);
    expect(hooked.error.msg).toContain('hook leads to the schema public');
    expect(await run(`schema: 'public', migrationStorageTableSchema: 'public'`)).toExit(0);
    expect([await tenants.tables('a'), await app.allTables()]).toEqual([['a'], []]);
  });

  behindPgbouncer(engine, (pooled) => {
    test('a pooler in transaction mode is refused, lest it hand a search path on', async () => {
      const tenants = await Tenants.create(await pooled(tables('a')), 'a');
      const refused = await tenants.run();
      expect([refused.code, refused.error.msg]).toEqual([2, expect.stringContaining('in transaction mode')]);
      expect(await tenants.run('status')).toExit(0);
    });
  });
});

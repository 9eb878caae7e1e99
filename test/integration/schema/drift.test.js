const { create, migration, onBothEngines, onPostgres, table, tables } = require('../../support');
const { seededRandom } = require('../../support/random');
const { scratchOf, shopFiles } = require('../../support/shop-schema');
const { Tenants } = require('../../support/tenants');

const ROUNDS = process.env.TEST_ALL ? 20 : 2;
const found = (result) =>
  result
    .all('drift')
    .map(({ change, object }) => `${change} ${object}`)
    .sort();

/** Changes that do not touch each other, and what each must be called. */
const BY_HAND = {
  both: [
    ['ALTER TABLE users ADD nick TEXT', 'added column users.nick'],
    ['ALTER TABLE plans DROP COLUMN price', 'missing column plans.price'],
    ['ALTER TABLE users ALTER age SET DEFAULT 7', 'changed column users.age'],
    ['CREATE INDEX by_age ON users (age)', 'added index by_age on users'],
    ['CREATE TABLE copied (id INTEGER PRIMARY KEY)', 'added table copied'],
    ['CREATE OR REPLACE VIEW all_named AS SELECT name FROM named WHERE id > 1', 'changed view all_named'],
    ['ALTER TABLE users DROP CONSTRAINT known', 'missing constraint known on users'],
    ['ALTER TABLE plans ADD CONSTRAINT few CHECK (LENGTH(name) < 99)', 'added constraint few on plans'],
  ],
  postgres: [
    ['DROP INDEX users_email', 'missing index users_email on users'],
    ['ALTER TABLE users DISABLE TRIGGER ages', 'changed trigger ages on users'],
    [
      'CREATE OR REPLACE FUNCTION older() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RETURN NEW; END $$',
      'changed function older()',
    ],
    ["ALTER TYPE enum_plans_kind ADD VALUE 'trial'", 'changed enum type enum_plans_kind'],
    ["COMMENT ON COLUMN plans.name IS 'hidden'", 'changed column plans.name'],
    ['ALTER TABLE plans ENABLE ROW LEVEL SECURITY', 'changed table plans'],
    ['DROP SEQUENCE invoice', 'missing sequence invoice'],
    ['DROP MATERIALIZED VIEW counted', 'missing materialized view counted'],
    ['CREATE SCHEMA other; CREATE TABLE other.things ()', 'added schema other'],
    ["UPDATE pg_index SET indisvalid = false WHERE indexrelid = 'by_kind'::regclass", 'changed index by_kind on plans'],
    ['ALTER SEQUENCE users_id_seq INCREMENT 5', 'changed column users.id'],
    ['CREATE RULE kept AS ON DELETE TO users DO INSTEAD NOTHING', 'changed table users'],
    ['GRANT SELECT ON users TO PUBLIC'],
  ],
  mysql: [
    ['DROP INDEX users_email ON users', 'missing index users_email on users'],
    ['DROP TRIGGER ages', 'missing trigger ages on users'],
    ['DROP PROCEDURE tidy', 'missing procedure tidy'],
    ['ALTER EVENT nightly ON SCHEDULE EVERY 2 DAY', 'changed event nightly'],
    ["ALTER TABLE plans MODIFY kind ENUM('free', 'paid', 'trial')", 'changed column plans.kind'],
    ["ALTER TABLE plans COMMENT 'all of them'", 'changed table plans'],
    ['ALTER TABLE users STATS_PERSISTENT = 0', 'changed table users'],
    ['ALTER TABLE users AUTO_INCREMENT = 50'],
  ],
};

onBothEngines((engine) => {
  test('of random changes by hand, it names each and nothing else', async () => {
    const random = seededRandom();
    const all = [...BY_HAND.both, ...BY_HAND[engine.server.dialect]];
    let chosen = [];
    for (let round = 0; round < ROUNDS; round++) {
      // Each second round takes the rest, so that all are tried.
      chosen = all.filter((change) => (round % 2 ? !chosen.includes(change) : random(2)));
      const app = await engine.app({
        ...shopFiles(engine),
        '4.js': migration(`await q.addIndex('plans', ['kind'], { name: 'by_kind' });`),
      });
      await app.run();
      for (const [sql] of chosen) await app.query(sql);
      const result = await app.run('drift', scratchOf(app));
      expect([result.code, found(result)]).toEqual([8, chosen.flatMap(([, name]) => name ?? []).sort()]);
    }
  });

  test('a role that may only read finds no drift in pending files, and accepts a difference as it is now', async () => {
    const app = await engine.app(tables('a'));
    await app.run();
    app.add({ '2-b.js': table('b') });
    const reader = await app.createReader();
    if (!engine.isPostgres) await app.query(`GRANT SELECT ON ${app.database}.* TO ${reader.user}`);
    const drift = (args = '') => app.run(`drift ${args}`, { ...scratchOf(app), ...reader.env });
    expect((await drift()).summary).toMatchObject({ exitCode: 0, msg: 'No drift' });

    await app.query('ALTER TABLE a ALTER id SET DEFAULT 1');
    expect((await drift('--accept')).summary).toMatchObject({ exitCode: 0, msg: 'No drift; 1 accepted' });
    await app.query('ALTER TABLE a ALTER id SET DEFAULT 2');
    expect(found(await drift())).toEqual(['changed column a.id']);

    expect((await app.run('drift')).said).toContain('needs MIGRATE_SCRATCH_URL');
    app.remove('1-a.js');
    expect(await drift()).toExit(5);
  });

  test("a file's own connection is led away from the database", async () => {
    const own = `const own = new S(process.env.DATABASE_URL, { logging: false }); await own.query('INSERT INTO a VALUES (1)'); await own.close();`;
    const app = await engine.app({ ...tables('a'), '2-own.js': migration(own) });
    app.linkPackages();
    await app.run();
    app.add({ '3-own.js': migration(own.replace('(1)', '(2)')) });
    for (const command of ['drift', 'preview']) expect(await app.run(command, scratchOf(app))).toExit(0);
    expect(await app.values('SELECT id FROM a')).toEqual([1]);
  });

  test('tenants that drift alike are grouped, and one that is behind has not drifted', async () => {
    const app = await engine.app(shopFiles(engine));
    const tenants = await Tenants.create(app, 'a', 'B-b', 'c', 'd');
    await tenants.run();
    app.add({ '4-d.js': table('d') });
    await app.run(['--tenants', tenants.name('d')]);
    for (const name of ['B-b', 'c']) await app.query(`CREATE INDEX by_age ON ${tenants.quoted(name, 'users')} (age)`);
    const result = await tenants.run('drift', scratchOf(app));
    expect([result.code, tenants.groupsOf(result)]).toEqual([
      8,
      { 'with no drift': 'a,d', 'with added index by_age on users': 'B-b,c' },
    ]);
    expect(result.all('drift')).toHaveLength(1);
  });
});

onPostgres((engine) => {
  test('a right that is lost is reported, though a change of the same view is accepted', async () => {
    const view = `await sql('CREATE VIEW v AS SELECT 1 AS n; GRANT SELECT ON v TO PUBLIC');`;
    const app = await engine.app({ '1.js': migration(view) });
    await app.run();
    await app.query('CREATE OR REPLACE VIEW v AS SELECT 2 AS n');
    expect(await app.run('drift --accept', scratchOf(app))).toExit(0);
    await app.query('REVOKE SELECT ON v FROM PUBLIC');
    expect(found(await app.run('drift', scratchOf(app)))).toEqual(['changed view v']);
  });

  test('a half-applied file is no ground for a comparison', async () => {
    const app = await engine.app({
      '1.js': migration(`${create('a')} throw new Error('boom');`, '', 'transaction: false'),
    });
    await app.run();
    expect(await app.run('drift', scratchOf(app))).toExit(6);
  });
});

const { cpSync, readdirSync, readFileSync } = require('node:fs');
const { join } = require('node:path');
const { sha256 } = require('../../../dist/base/sha256');
const { readCheckpoint, textOfCheckpoint } = require('../../../dist/migrations/checkpoint');
const { create, migration, onBothEngines, onMysql, onPostgres, table, tables } = require('../../support');
const { dumpingTest, scratchOf, sending, shopFiles } = require('../../support/shop-schema');
const { Tenants } = require('../../support/tenants');

const CHECKPOINT = 'migrations/lockstep.checkpoint';
const passedOver = (result) =>
  result
    .all('checkpoint.passed-over')
    .map(({ msg }) => msg)
    .join();

/** An empty database for the same folder. */
async function twinOf(engine, app) {
  const twin = await engine.app();
  cpSync(join(app.dir, 'migrations'), join(twin.dir, 'migrations'), { recursive: true });
  return twin;
}

onBothEngines((engine) => {
  const test = dumpingTest(engine);

  test('an empty database and a tenant get from the checkpoint what the files give, and other runners agree', async () => {
    const app = await engine.app({ ...shopFiles(engine), '4-d.js': table('d') });
    expect((await app.run('squash --to 3-rest', scratchOf(app))).summary).toMatchObject({
      exitCode: 0,
      msg: 'Squashed 3 migrations',
    });
    const fromFiles = await twinOf(engine, app);
    expect((await fromFiles.run('--no-checkpoint')).all('migration.applied')).toHaveLength(4);

    const loaded = await app.run();
    expect(loaded.all('checkpoint.loaded')).toMatchObject([{ count: 3 }]);
    expect([loaded.summary.applied, loaded.all('migration.applied').length]).toEqual([await fromFiles.history(), 1]);
    const stateOf = async (one) => {
      await one.query("INSERT INTO plans (name) VALUES ('next')");
      const plans = await one.query('SELECT id, name, kind, logo, terms, price + 0e0 AS price FROM plans ORDER BY id');
      const more = one.isPostgres ? await one.query("SELECT nextval('invoice'), n FROM counted") : [];
      return [plans, more, await one.query('SELECT * FROM users'), await one.history()];
    };
    expect(await stateOf(app)).toEqual(await stateOf(fromFiles));
    expect(await app.run('drift', scratchOf(app))).toExit(0);
    expect(await app.run('status --check --strict')).toExit(0);
    expect((await app.sequelizeCli(['db:migrate', '--url', app.url])).stdout).toContain('already up to date');

    const forTenants = await twinOf(engine, app);
    const tenants = await Tenants.create(forTenants, 'a', 'B $& b');
    expect((await tenants.run()).all('checkpoint.loaded')).toHaveLength(2);
    expect([
      await forTenants.values(`SELECT age FROM ${tenants.quoted('B $& b', 'users')}`),
      await forTenants.allTables(),
    ]).toEqual([[2], []]);
    expect(await tenants.run('drift', scratchOf(app))).toExit(0);
  });

  test('an edited file or helper, or a new file among the old, makes it stale', async () => {
    const app = await engine.app({
      ...tables('a'),
      '3-c.js': migration(`await q.createTable(require('./lib/name'), { id: S.INTEGER });`),
    });
    app.add({ 'lib/name.js': `module.exports = process.env.NAME ?? 'c';` });
    const squashed = await app.run('squash --to 3-c', scratchOf(app));
    expect(squashed.all('checkpoint.environment')).toMatchObject([{ migrations: ['3-c.js'] }]);
    for (const [files, why, made] of [
      [{ '1-a.js': table('x') }, '1-a.js has changed', ['c', 'x']],
      [{ '2-b.js': table('b') }, '2-b.js is new among its files', ['a', 'b', 'c']],
      [{ 'lib/name.js': `module.exports = 'y';` }, 'lib/name.js, which its files use, has changed', ['a', 'y']],
      [{ 'lockstep.checkpoint': '<<<<<<< HEAD' }, 'it is damaged', ['a', 'c']],
    ]) {
      const twin = await twinOf(engine, app);
      twin.add(files);
      expect([passedOver(await twin.run()), await twin.tables()]).toEqual([expect.stringContaining(why), made]);
    }
    await app.run('--to 1-a');
    expect([(await app.run()).summary.applied, await app.tables()]).toEqual([['3-c.js'], ['a', 'c']]);
  });

  test('rows that come by chance are refused, unless their table is accepted', async () => {
    const app = await engine.app({
      '1.js': migration(`${create('a')} await q.bulkInsert('a', [{ id: Math.floor(Math.random() * 2e9) }]);`),
    });
    const refused = await app.run('squash --to 1', scratchOf(app));
    expect([refused.code, refused.error.remedy, readdirSync(join(app.dir, 'migrations'))]).toEqual([
      2,
      expect.stringContaining('--accept-rows a'),
      ['1.js'],
    ]);
    expect(await app.run('squash --to 1 --accept-rows a', scratchOf(app))).toExit(0);
  });

  test('pruned files are neither missing nor changed, and a database that is partway is told what it lacks', async () => {
    const app = await engine.app(tables('a', 'b', 'c'));
    const [done, partway] = [await twinOf(engine, app), await twinOf(engine, app)];
    await Promise.all([done.run(), partway.run('--to 1-a')]);
    app.add({ '9-again.js': `module.exports = require('./1-a');` });
    expect((await app.run('squash --to 2-b --prune', scratchOf(app))).said).toContain('9-again.js imports 1-a.js');
    app.remove('9-again.js');
    expect(await app.run('squash --to 2-b --prune', scratchOf(app))).toExit(0);
    expect(readdirSync(join(app.dir, 'migrations'))).toEqual(['3-c.js', 'lockstep.checkpoint']);

    expect(await app.run('status --check --strict', { DATABASE_URL: done.url })).toExit(0);
    expect(await app.run('undo --to 2-b', { DATABASE_URL: done.url })).toExit(5);
    const behind = await app.run('', { DATABASE_URL: partway.url });
    expect([behind.code, behind.error.msg, await partway.tables(), await done.tables()]).toEqual([
      5,
      expect.stringContaining('lacks 2-b.js'),
      ['a'],
      ['a', 'b', 'c'],
    ]);

    app.add({ '4-d.js': table('d') });
    const rehearsal = await app.run(['rehearse', '--scratch', '--base', join(done.dir, 'migrations')]);
    expect([rehearsal.code, rehearsal.all('finding')]).toEqual([0, []]);
    expect(await app.run('squash --to 3-c', scratchOf(app))).toExit(0);
    expect((await app.run('--no-checkpoint')).all('checkpoint.loaded')).toMatchObject([{ count: 3 }]);
    expect(await app.tables()).toEqual(['a', 'b', 'c', 'd']);
  });

  test('a load that fails leaves nothing, or a mark', async () => {
    const app = await engine.app({ ...tables('a'), '2.js': sending(['CREATE VIEW taken AS SELECT id FROM a']) });
    await app.run('squash --to 2 --prune', scratchOf(app));
    // An empty database may have what is no table.
    if (engine.isPostgres) await app.query('CREATE VIEW taken AS SELECT 1 AS id');
    const { user, env } = engine.isPostgres ? {} : await app.createRole();
    if (user) await app.query(`GRANT SELECT, INSERT, UPDATE, DELETE, CREATE ON ${app.database}.* TO ${user}`);
    const [code, state] = engine.isPostgres ? [1, ['taken']] : [6, ['a']];
    expect([(await app.run('', env)).code, await app.tables(), await app.history()]).toEqual([code, state, []]);
    const again = await app.run();
    expect([again.code, again.said]).toEqual([code, expect.stringMatching(/left nothing behind|Make it anew/)]);
  });
});

onMysql((engine) => {
  test('a load that fails is half-applied, and puts no value in the journal even at the debug level', async () => {
    const insert = "INSERT INTO a VALUES ('planted-word')";
    const app = await engine.app({ '1.js': sending(['CREATE TABLE a (word VARCHAR(20) UNIQUE)', insert]) });
    expect(await app.run('squash --to 1')).toExit(0);
    const checkpoint = readCheckpoint(join(app.dir, 'migrations'));
    const sql = `${checkpoint.sql}${insert};;\n`;
    app.write({ [CHECKPOINT]: textOfCheckpoint({ ...checkpoint, sql, checksum: sha256(sql) }) });

    expect(await app.run('up --debug')).toExit(6);
    expect(await app.values(`SELECT error FROM ${app.journalTable}`)).toEqual([
      expect.stringContaining("Duplicate entry '***'"),
    ]);
  });

  test('an event that would be over by the time of a load is refused', async () => {
    const app = await engine.app({
      '1.js': sending(['CREATE EVENT once ON SCHEDULE AT NOW() + INTERVAL 1 DAY DO SET @a = 1']),
    });
    const refused = await app.run('squash --to 1');
    expect([refused.code, refused.said]).toEqual([2, expect.stringContaining('The event once ends at a set time')]);
  });
});

onPostgres((engine) => {
  const test = dumpingTest(engine);

  test('one whose files name a schema is passed over for any other', async () => {
    const app = await engine.app({
      ...tables('a'),
      '2.js': sending(['CREATE TABLE IF NOT EXISTS public.shared (id INTEGER)']),
    });
    expect((await app.run('squash --to 2', scratchOf(app))).summary.msg).toContain('for the schema public alone');
    const tenants = await Tenants.create(app, 'a');
    expect(passedOver(await tenants.run())).toContain('serves only the schema public');
    expect([await tenants.tables('a'), await app.tables()]).toEqual([['a'], ['shared']]);
  });

  test('what a checkpoint cannot hold is refused, and the one before it stays', async () => {
    const app = await engine.app(tables('a'));
    await app.run('squash --to 1-a', scratchOf(app));
    const before = readFileSync(join(app.dir, CHECKPOINT), 'utf8');
    for (const [statements, code, said] of [
      [['CREATE ROLE never_made'], 2, 'no roles or settings'],
      [['CREATE MATERIALIZED VIEW m AS SELECT * FROM a', 'INSERT INTO a VALUES (1)'], 2, 'add --accept-rows m'],
      [['ALTER TABLE a OWNER TO pg_monitor'], 1, 'differs in its owner'],
    ]) {
      app.add({ '2.js': sending(statements) });
      const refused = await app.run('squash --to 2 --prune', scratchOf(app));
      expect([refused.code, refused.said]).toEqual([code, expect.stringContaining(said)]);
    }
    expect([readFileSync(join(app.dir, CHECKPOINT), 'utf8'), readdirSync(join(app.dir, 'migrations')).length]).toEqual([
      before,
      3,
    ]);
  });
});

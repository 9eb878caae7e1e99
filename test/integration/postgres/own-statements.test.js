// On PostgreSQL, some of Lockstep's own statements travel with the message before or after theirs.
const { create, migration, onPostgres, proxyFor, table } = require('../../support');

const LIMIT = `await sql("INSERT INTO seen (what) SELECT current_setting('lock_timeout')");`;
const FAILS = `await sql('ALTER TABLE nowhere ADD x int').catch(() => {});`;

onPostgres((engine) => {
  async function afterAnother(body) {
    const app = await engine.app({ '1-a.js': table('a'), '2-b.js': migration(body) });
    await app.query('CREATE TABLE seen (id serial, what text)');
    return app;
  }

  test.each([
    ['a schema change', `${create('b')} ${LIMIT}`],
    ['one that fails', `${FAILS} ${LIMIT}`],
    ['one that fails after another', `${create('b')} ${FAILS} ${LIMIT} await sql('SELECT FROM b');`],
    ['a column that is named like it', `await sql('CREATE TABLE b (lock_timeout int)'); ${FAILS} ${LIMIT}`],
    ['no schema change', LIMIT],
  ])('the lock limit is not seen in a file that starts with %s', async (_, body) => {
    const app = await afterAnother(body);
    expect(await app.run()).toExit(0);
    expect(await app.values('SELECT what FROM seen')).toEqual(['0']);
  });

  test.each([
    `await sql('SELECT set_config($1, $2, false)', { bind: ['lock_timeout', '7s'] });`,
    `await sql('SET "lock_timeout" = 7000');`,
    `await sql("UPDATE pg_settings SET setting = 7000 WHERE name = 'lock_timeout'");`,
  ])("a schema change leaves the file's own limit alone, after %s", async (setting) => {
    const app = await afterAnother(`${setting} ${create('b')} ${LIMIT}`);
    app.add({ '3-c.js': migration(LIMIT) });
    expect(await app.run()).toExit(0);
    expect(await app.values('SELECT what FROM seen ORDER BY id')).toEqual(['7s', '0']);
  });

  test('a savepoint that fails cannot cost a file its earlier statement unnoticed', async () => {
    const app = await afterAnother(`${create('b')} await sql('CREATE TABLE c (id int)').catch(() => {});`);
    const editRequest = (text) => text.replace('SAVEPOINT lockstep; SET', 'SELECT 1/0        ; SET');
    const proxy = await proxyFor(app, { editRequest });
    expect(await app.run('up', proxy.readableEnv)).toExit(1);
    expect(await app.history()).toEqual(['1-a.js']);
    expect(await app.run()).toExit(0);
    expect([await app.count('b'), await app.count('c')]).toEqual([0, 0]);
  });
});

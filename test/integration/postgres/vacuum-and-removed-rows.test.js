const { createApp, migration } = require('../../support');
const { onOwnServer } = require('../../support/own-servers');

onOwnServer('postgres', {}, (server) => {
  test('autovacuum makes way for an ALTER', async () => {
    const app = await createApp(server.address, { '1-a.js': migration(`await q.addColumn('a', 'n', S.INTEGER);`) });
    await app.query(
      `CREATE TABLE a WITH (autovacuum_vacuum_cost_delay = 100, autovacuum_vacuum_cost_limit = 1) AS SELECT generate_series(1, 200000) AS id`,
    );
    await app.query('ALTER SYSTEM SET autovacuum_naptime = 1');
    await app.query('SELECT pg_reload_conf()');
    await app.untilRunning('autovacuum%public.a');
    expect(await app.run('', { MIGRATE_DDL_RETRY_FOR: '20s', MIGRATE_DDL_LOCK_TIMEOUT: '500ms' })).toExit(0);
  });
});

// Nothing else may run on this server. Beside any older transaction the server would index such rows under sequelize-cli too.
onOwnServer('postgres', { settings: { autovacuum: 'off' } }, (server) => {
  test.each([
    ['a row that was deleted does not fail an index', "DELETE FROM a WHERE n = 'x'", 'CREATE INDEX ON a ((n::int))', 0],
    [
      'nor one that was corrected',
      "UPDATE a SET n = '2' WHERE n = 'x'",
      'ALTER TABLE a ADD EXCLUDE ((n::int) WITH =)',
      0,
    ],
    [
      'nor does a handler meet one',
      "DELETE FROM a WHERE n = 'x'",
      "DO $$ BEGIN CREATE INDEX ON a ((n::int)); EXCEPTION WHEN others THEN INSERT INTO a VALUES ('x'); END $$",
      0,
    ],
    ['a duplicate does', "UPDATE a SET n = '1'", 'CREATE UNIQUE INDEX ON a (n)', 6],
  ])('%s', async (_, change, index, code) => {
    const app = await createApp(server.address, {
      '1-a.js': migration(`await sql("${change}"); await sql("${index}");`),
    });
    await app.query(`CREATE TABLE a (n text); CREATE INDEX ON a (n); INSERT INTO a VALUES ('1'), ('x')`);
    expect(await app.run()).toExit(code);
    expect(await app.count("a WHERE n = 'x'")).toBe(0);
  });
});

// A slow UPDATE, as it is seen by servers that stand between the primary and the application.
const { connect, createApp, migration, onPostgres, until } = require('../../support');
const { onOwnServer } = require('../../support/own-servers');
const { startPgbouncer } = require('../../support/pooler');
const { startStandby } = require('../../support/standby');
const { ADD_COLUMN, appWith, runAround, send, USERS } = require('../../support/traffic');
const { hasPgbouncer } = requireShared('../servers/pgbouncer');

onOwnServer('postgres', {}, (primary) => {
  let standby;
  beforeAll(async () => (standby = await startStandby(primary)));
  afterAll(() => standby.remove());

  test('a reader on a streaming replica gets through during the backfill of a new column', async () => {
    const app = await createApp(primary.address, {
      '1-a.js': migration(ADD_COLUMN + send('UPDATE users SET n = 1 WHERE stall()')),
    });
    await app.query(USERS);
    const result = await runAround(app, async () => {
      // A lock reaches the replica only with the next commit on the primary.
      await app.query('INSERT INTO orders VALUES (1)');
      const [position] = await app.values('SELECT pg_current_wal_flush_lsn()');
      const replayed = `SELECT FROM pg_stat_replication WHERE replay_lsn >= '${position}'`;
      await until(async () => (await app.query(replayed)).length);

      const reader = await connect(standby.address, app.database);
      app.cleanups.push(() => reader.end());
      expect(await reader.query("SET lock_timeout = '1s'; SELECT * FROM users")).toHaveLength(2);
    });
    expect(result).toExit(0);
  });
});

onPostgres((engine) => {
  (hasPgbouncer ? test : test.skip)("PgBouncer's idle_transaction_timeout does not end a longer UPDATE", async () => {
    const app = await appWith(engine, USERS, {
      '1-a.js': migration(send("UPDATE users SET name = 'x' WHERE id = 1 AND pg_sleep(4) IS NOT NULL")),
    });
    // The connection that holds the run's lock is idle for a second at a time, and for longer on a loaded machine.
    const pooler = await startPgbouncer(engine.server, { idle_transaction_timeout: 3 });
    app.cleanups.push(() => pooler.remove());
    expect(await app.run('', { DATABASE_URL: app.urlVia(pooler.address) })).toExit(0);
    expect(await app.values('SELECT name FROM users ORDER BY id')).toEqual(['x', 'b']);
  });
});

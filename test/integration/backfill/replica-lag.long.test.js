const { createApp, queryOnce } = require('../../support');
const { addOne, makeCounters, tally } = require('../../support/counters');
const { isOracle, onOwnServer, startOwnMysql } = require('../../support/own-servers');
const { startStandby } = require('../../support/standby');

const { urlOf } = requireShared('../servers/client');

/** @param replica can fall behind, and catch up. */
async function expectToWait(app, replica, env) {
  await makeCounters(app, 2000);
  await replica.fallBehind();
  const filling = app.start('--max-lag 200ms', env);
  expect((await filling.logged('backfill.lag')).lagMs).toBeGreaterThan(200);
  expect((await tally(app))[0]).toBeGreaterThan(0);
  await replica.catchUp();
  app.open();
  expect(await filling.done).toExit(0);
  expect(await tally(app)).toEqual({ 1: 2000 });
}

// It is slow until the test lets it hurry.
const FILES = {
  '1-fill.js': addOne(
    `if (!require('fs').existsSync('gate.open')) await new Promise((go) => setTimeout(go, 100));`,
    'batchSize: 20',
  ),
};

onOwnServer('postgres', { settings: { wal_sender_timeout: '2s' } }, (primary) => {
  test('a backfill waits for a replica that is behind', async () => {
    const standby = await startStandby(primary);
    const replica = {
      fallBehind: () => queryOnce(standby.address, 'SELECT pg_wal_replay_pause()'),
      catchUp: () => queryOnce(standby.address, 'SELECT pg_wal_replay_resume()'),
    };
    await expectToWait(await createApp(primary.address, FILES), replica).finally(() => standby.remove());
  });
});

onOwnServer('mysql', { settings: { 'log-bin': 'log', 'server-id': 1 } }, (primary) => {
  test('a backfill waits for a replica that is behind, and goes on beside one that it cannot ask', async () => {
    const standby = await startOwnMysql({ settings: { 'server-id': 2 } });
    const [{ host, port, user, password }, source] = [primary.address, isOracle ? 'SOURCE' : 'MASTER'];
    const change = async (options) => {
      const clauses = Object.entries(options).map(([name, value]) => `${source}_${name} = ${JSON.stringify(value)}`);
      const statement = `CHANGE ${isOracle ? 'REPLICATION ' : ''}${source} TO ${clauses}`;
      for (const sql of ['STOP REPLICA', statement, 'START REPLICA']) await queryOnce(standby.address, sql);
    };
    const replica = {
      fallBehind: () => change({ HOST: host, PORT: port, USER: user, PASSWORD: password, DELAY: 3600 }),
      catchUp: () => change({ DELAY: 0 }),
    };
    const env = { MIGRATE_REPLICA_URL: urlOf(standby.address, '') };
    const app = await createApp(primary.address, FILES);
    await expectToWait(app, replica, env).finally(() => standby.remove());
    await app.run('undo');
    const blind = await app.run('', env);
    expect([blind.code, blind.all('backfill.lag-unknown').length]).toEqual([0, 1]);
  });
});

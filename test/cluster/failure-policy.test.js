const { create, migration, table, tables } = require('../support/migrations');
const { MIGRATION, stateOf, withEachHelm } = require('./support');

const FAIL = `await sql('SELECT * FROM nowhere');`;
const failureOf = (job) => job.status.conditions.find(({ type }) => type === 'Failed');

const HOPELESS = [
  { code: 1, cause: 'a failed migration', files: { '1-a.js': migration(FAIL) } },
  { code: 2, cause: 'a folder that is not there', lockstep: { migrate: { dir: 'elsewhere' } } },
  { code: 5, cause: 'an undo with no history', lockstep: { migrate: { command: 'undo', to: '1-a' } } },
  {
    code: 6,
    cause: 'a half-applied migration',
    files: { '1-a.js': migration(create('a') + FAIL, '', 'transaction: false,') },
  },
  {
    code: 134,
    cause: 'a full heap',
    files: { '1-a.js': migration('for (const kept = []; ; ) kept.push(new Array(10_000).fill(0));') },
    lockstep: { resources: { requests: { memory: '64Mi' }, limits: { memory: '64Mi' } } },
  },
];

/** Ends the migration's connection under it, as a failover does. */
const LOSE_CONNECTION = `await sql('SELECT pg_terminate_backend(pg_backend_pid())');`;

withEachHelm('a lost connection is tried again, and the release goes on', async (shop) => {
  const onFirstAttempt = `const fs = require('fs');
    if (!fs.existsSync('tried')) { fs.writeFileSync('tried', ''); ${LOSE_CONNECTION} }`;
  shop.build('1', { '1-a.js': migration(create('a') + onFirstAttempt, '', 'transaction: true,') });

  expect(await shop.deploy('1')).toExit(0);
  expect(await shop.exitCodes()).toEqual([3, 0]);
  expect(await shop.app.history()).toEqual(['1-a.js']);
});

withEachHelm('an evicted pod rolls back, and is replaced without being counted as a failure', async (shop) => {
  const { app } = shop;
  shop.build('1', { '1-a.js': table('a'), '2-b.js': migration(create('b') + shop.gate(), '', 'transaction: true,') });
  // With no retries to spare, the Job would fail if the eviction were counted.
  const install = shop.deploy('1', { lockstep: { job: { backoffLimit: 0 }, migrate: { shutdownGrace: '100ms' } } });
  await app.reached();

  await shop.evict(await shop.untilPod(MIGRATION, (pod) => stateOf(pod, 'migrate').running));
  const evicted = await shop.untilPod(MIGRATION, ({ isGone }) => isGone);
  expect(evicted.status.conditions).toContainEqual(
    expect.objectContaining({ type: 'DisruptionTarget', reason: 'EvictionByEvictionAPI' }),
  );
  expect(await app.tables()).toEqual(['a']);

  app.open();
  expect(await install).toExit(0);
  expect(await shop.exitCodes()).toEqual([143, 0]);
  expect((await shop.job('shop-lockstep')).status).not.toHaveProperty('failed');
  expect(await app.tables()).toEqual(['a', 'b']);
});

for (const { code, cause, files = tables('a'), lockstep } of HOPELESS) {
  withEachHelm(`exit ${code}, from ${cause}, fails the Job and the release with no retry`, async (shop) => {
    shop.build('1', files);
    expect(await shop.deploy('1', { lockstep })).toExit(1);
    expect(failureOf(await shop.job('shop-lockstep'))).toMatchObject({ reason: 'PodFailurePolicy' });
    expect(await shop.exitCodes()).toEqual([code]);
    expect(await shop.revisions()).toEqual(['failed']);
  });
}

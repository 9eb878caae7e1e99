// What docs/reference/job.md says of `job.hook: false`.
const { until } = require('../support/command');
const { create, migration } = require('../support/migrations');
const { APPLICATION, MIGRATION, withEachHelm, withHelm } = require('./support');

const lockstep = { job: { hook: false } };
const WAIT = ['--wait', '--wait-for-jobs'];
const FAILING = { '1-a.js': migration(`await sql('SELECT * FROM nowhere');`) };
// With no pods of the application, the Job is all that Helm waits for.
const values = { replicas: 0 };

const jobOf = (shop, pod) => shop.job(pod.metadata.labels['job-name']);

withHelm([3], 'a failed Job shows only as a timeout, and its log says why', async (shop) => {
  shop.build('1', FAILING);
  const install = shop.startDeploy('1', { lockstep, values, flags: [...WAIT, '--timeout=30s'] });
  const pod = await shop.untilPod(MIGRATION, ({ status }) => status.phase === 'Failed');
  await until(async () => (await jobOf(shop, pod)).status.conditions?.some(({ type }) => type === 'Failed'));
  expect(install.code).toBeUndefined();

  const result = await install.done;
  expect(result).toExit(1);
  expect(result.output).toMatch(/^Error: context deadline exceeded$/m);
  expect(await shop.logOf(pod, 'migrate')).toMatch(/nowhere.* does not exist/);
});

withHelm([4], 'a failed Job fails the release', async (shop) => {
  shop.build('1', FAILING);
  const result = await shop.deploy('1', { lockstep, values, flags: WAIT });
  expect(result).toExit(1);
  expect(result.output).toMatch(/Job\/\S+ not ready. status: Failed/);
  expect(result.output).not.toContain('deadline exceeded');
});

withEachHelm('Helm does not wait unless it is asked to, and the init container holds the pods back', async (shop) => {
  shop.build('1', { '1-a.js': migration(shop.gate() + create('a')) });
  expect(await shop.deploy('1', { lockstep })).toExit(0);
  await shop.app.reached();
  await shop.untilLogged(APPLICATION, 'lockstep', 'wait.pending');
  expect(shop.serving()).toEqual([]);

  shop.app.open();
  await shop.untilServing('1');
  expect(await shop.app.history()).toEqual(['1-a.js']);
});

withEachHelm('an upgrade starts a new Job, and a rollback one with the old image', async (shop) => {
  const first = { '1-a.js': migration(create('a')) };
  shop.build('1', first);
  shop.build('2', { ...first, '2-b.js': migration(create('b')) });
  for (const tag of ['1', '2']) expect(await shop.deploy(tag, { lockstep, values, flags: WAIT })).toExit(0);
  expect(await shop.run('helm', 'rollback', 'shop', '1', ...WAIT)).toExit(0);

  expect(await shop.exitCodes()).toEqual([0, 0, 0]);
  const images = shop.pods(MIGRATION).map(({ spec }) => spec.containers[0].image);
  expect(images).toEqual(['shop-migrations:1', 'shop-migrations:2', 'shop-migrations:1']);
  expect(await shop.app.tables()).toEqual(['a', 'b']);
});

withEachHelm('a Job that succeeds fails the release if its TTL ends while Helm is waiting', async (shop, version) => {
  shop.build('1', { '1-a.js': migration(create('a')) });
  // The application cannot start without its Secret, which keeps Helm waiting until the Job is gone.
  const install = shop.deploy('1', {
    lockstep: { job: { hook: false, ttlSecondsAfterFinished: 1 } },
    values: { databaseSecret: 'late' },
    // Helm 4 waits for the Job to come back, until its timeout.
    flags: version === '4' ? [...WAIT, '--timeout=30s'] : WAIT,
  });
  const pod = await shop.untilPod(MIGRATION, ({ isGone }) => isGone);
  await until(async () => !(await jobOf(shop, pod)), 'the removal of the Job');
  await shop.addSecret('late', { DATABASE_URL: shop.app.url });

  const result = await install;
  expect(result).toExit(1);
  expect(result.output).toMatch(/shop-lockstep-1-.* not found/);
  expect(await shop.exitCodes()).toEqual([0]);
});

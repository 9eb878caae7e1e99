// A variable that two of the chart's values set, as the process in the container gets it.
const { NODE } = require('../support/command');
const { tables } = require('../support/migrations');
const { APPLICATION, MIGRATION, stateOf, withEachHelm } = require('./support');

const printerOf = ({ spec }) => (spec.initContainers ?? spec.containers)[0];
const fromSecret = (name) => ({ secretKeyRef: { name, key: 'DATABASE_URL' } });

/** Makes Lockstep's image of that version print its variables, in place of migrating. */
function buildPrinter(shop, tag) {
  shop.build(tag, tables('a'));
  const entrypoint = [NODE, '-p', 'JSON.stringify(process.env)'];
  shop.addImage(`shop-migrations:${tag}`, { dir: shop.app.dir, entrypoint });
}

/** What Lockstep's container printed, in a pod of that version. */
async function printedBy(shop, labels, tag) {
  const hasPrinted = (pod) => {
    const { name, image } = printerOf(pod);
    return !pod.isGone && image === `shop-migrations:${tag}` && stateOf(pod, name).terminated;
  };
  const pod = await shop.untilPod(labels, hasPrinted);
  return JSON.parse(await shop.logOf(pod, printerOf(pod).name));
}

async function variablesOf(shop, tag) {
  await shop.untilServing(tag);
  return { job: await printedBy(shop, MIGRATION, tag), init: await printedBy(shop, APPLICATION, tag) };
}

const OVERRIDES = {
  extraEnv: [
    { name: 'DATABASE_URL', value: '$(DATABASE_URL)?application_name=migrator' },
    { name: 'REGION', value: 'north' },
    { name: 'BUCKET', value: 'files-$(REGION)' },
    { name: 'FLAGS', value: 'a' },
  ],
  initContainer: {
    existingSecret: '',
    extraEnv: [
      { name: 'REGION', value: 'south' },
      { name: 'FLAGS', value: '$(FLAGS),b,$(REGION),$$(FLAGS)' },
    ],
  },
};

function expectOverrides({ job, init }, url) {
  const both = { DATABASE_URL: `${url}?application_name=migrator`, BUCKET: 'files-north' };
  expect(job).toMatchObject({ ...both, REGION: 'north', FLAGS: 'a' });
  expect(init).toMatchObject({ ...both, REGION: 'south', FLAGS: 'a,b,south,$(FLAGS)' });
}

withEachHelm('the more specific source wins, and can build on the value that it replaces', async (shop) => {
  buildPrinter(shop, '1');
  expect(await shop.deploy('1', { lockstep: OVERRIDES })).toExit(0);
  expectOverrides(await variablesOf(shop, '1'), shop.app.url);
});

withEachHelm('DATABASE_URL in extraEnv picks the database, though there is an existingSecret', async (shop) => {
  shop.build('1', tables('a'));
  await shop.addSecret('stale', { DATABASE_URL: `${shop.app.url}_missing` });
  const lockstep = {
    database: { existingSecret: 'stale' },
    extraEnv: [{ name: 'DATABASE_URL', valueFrom: fromSecret('shop-database-owner') }],
  };
  expect(await shop.deploy('1', { lockstep })).toExit(0);
  expect(await shop.app.history()).toEqual(['1-a.js']);
});

// The oldest chart has no initContainer.extraEnv, and it repeats its plain variables too.
const RELEASES = {
  '5cff69e': {
    lockstep: {
      migrate: { table: 'history', lockTimeout: '1m' },
      extraEnv: [
        { name: 'MIGRATE_TABLE', value: '$(MIGRATE_TABLE)_of_shop' },
        { name: 'MIGRATE_LOCK_TIMEOUT', value: '2m' },
      ],
    },
    check({ job, init }) {
      const both = { MIGRATE_TABLE: 'history_of_shop', MIGRATE_LOCK_TIMEOUT: '2m' };
      expect([job, init]).toMatchObject([both, both]);
    },
  },
  e9a7c1f: { lockstep: OVERRIDES, check: expectOverrides },
};

for (const [commit, { lockstep, check }] of Object.entries(RELEASES)) {
  // Only Helm 3 could install these, and either Helm may be the one that upgrades them.
  withEachHelm(
    `a release of the chart of ${commit} keeps the values of its repeated variables`,
    async (shop, version) => {
      shop.useHelm(3);
      shop.useChartOf(commit);
      buildPrinter(shop, '1');
      expect(await shop.deploy('1', { lockstep })).toExit(0);
      const before = await variablesOf(shop, '1');
      check(before, shop.app.url);

      shop.useHelm(version);
      shop.useChartOf();
      buildPrinter(shop, '2');
      const images = 'image=shop:2,lockstep.image.tag=2';
      expect(await shop.run('helm', 'upgrade', 'shop', './shop', '--reuse-values', '--set-string', images)).toExit(0);
      check(await variablesOf(shop, '2'), shop.app.url);

      expect(await shop.run('helm', 'rollback', 'shop', '1')).toExit(0);
      await shop.untilServing('1');
      expect(await printedBy(shop, APPLICATION, '1')).toEqual({ ...before.init, HOSTNAME: expect.any(String) });
    },
  );
}

const { isInShard } = require('../../dist/features/tenants/patterns');
const { create, migration } = require('../support/migrations');
const { only, Tenants } = require('../support/tenants');
const { MIGRATION, stateOf, withEachHelm } = require('./support');

const NAMES = [...'abcdefghijkl'];

withEachHelm('four shards finish beside one whose tenant fails, and the canary goes before them all', async (shop) => {
  const { app } = shop;
  const tenants = await Tenants.create(app, ...NAMES);
  const fail = only('c', `throw new Error('boom');`);
  // The others are held until the failed shard has ended, which is when Kubernetes could kill them.
  const failing = [0, 1, 2, 3].find((index) => isInShard('t_c', { index, total: 4 }));
  const held = `${only('l', shop.gate('canary'))} else if (process.env.JOB_COMPLETION_INDEX !== '${failing}') { ${shop.gate()} }`;
  shop.build('1.0.0', { '1-a.js': migration(fail + held + create('a')) });
  shop.build('1.0.1', { '1-a.js': migration(create('a')) });
  const lockstep = { tenants: { names: [tenants.all], canary: ['t_l'], shards: 4 } };
  async function withTable() {
    let found = '';
    for (const name of NAMES) found += (await tenants.tables(name)).length ? name : '-';
    return found;
  }

  const deploy = shop.deploy('1.0.0', { lockstep });
  await app.reached('canary');
  await shop.untilLogged(MIGRATION, 'migrate', 'lock.waiting');
  expect(await withTable()).toBe('------------');
  app.open('canary');
  await shop.untilPod(MIGRATION, (pod) => stateOf(pod, 'migrate').terminated?.exitCode === 1);
  app.open();
  const failed = await deploy;
  expect([failed.code, failed.output]).toEqual([1, expect.stringContaining('lockstep up --phase pre --tenants t_c')]);
  expect([(await shop.exitCodes()).sort(), await withTable()]).toEqual([[0, 0, 0, 1], 'ab-defghijkl']);

  expect(await shop.deploy('1.0.1', { lockstep, flags: ['--wait'] })).toExit(0);
  await shop.untilServing('1.0.1');
  expect(await withTable()).toBe(NAMES.join(''));
});

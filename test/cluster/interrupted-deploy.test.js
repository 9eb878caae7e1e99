// What the manual says of a deploy that is cut short while its Job is running.
const { readFileSync } = require('node:fs');
const { join } = require('node:path');
const { create, migration, tables } = require('../support/migrations');
const { APPLICATION, MIGRATION, stateOf, withEachHelm, withHelm } = require('./support');

const lockstep = { migrate: { shutdownGrace: '100ms' } };
const timesBegun = ({ app }) => readFileSync(join(app.dir, 'gate.reached'), 'utf8').length;

/** Deploys version 1, and builds version 2, whose new migration stops at a gate. */
async function prepareUpgrade(shop, { transaction }) {
  shop.build('1', tables('a'));
  shop.build('2', {
    ...tables('a'),
    '2-b.js': migration(create('b') + shop.gate(), '', `transaction: ${transaction},`),
  });
  expect(await shop.deploy('1')).toExit(0);
  await shop.untilServing('1');
}

async function timeOutOnUpgrade(shop) {
  expect(await shop.deploy('2', { lockstep, flags: ['--timeout=6s'] })).toExit(1);
  await shop.app.reached();
}

withEachHelm('deploying again cancels a file that can be rolled back, and starts it over', async (shop) => {
  await prepareUpgrade(shop, { transaction: true });
  await timeOutOnUpgrade(shop);

  const again = shop.deploy('2', { lockstep });
  await shop.untilPod(MIGRATION, (pod) => stateOf(pod, 'migrate').terminated?.exitCode === 143);
  shop.app.open();
  expect(await again).toExit(0);
  expect(await shop.exitCodes()).toEqual([0, 143, 0]);
  expect(timesBegun(shop)).toBe(2);
  expect(await shop.app.history()).toEqual(['1-a.js', '2-b.js']);
});

withEachHelm('deploying again waits for a file that cannot be rolled back', async (shop) => {
  await prepareUpgrade(shop, { transaction: false });
  await timeOutOnUpgrade(shop);

  const again = shop.deploy('2', { lockstep });
  await shop.untilLogged(MIGRATION, 'migrate', 'stopping.deferred');
  await shop.untilLogged(MIGRATION, 'migrate', 'lock.waiting');
  shop.app.open();
  expect(await again).toExit(0);
  expect(timesBegun(shop)).toBe(1);
  expect(await shop.app.history()).toEqual(['1-a.js', '2-b.js']);
});

withEachHelm('the Job goes on after Helm has timed out and rolled back by itself', async (shop, version) => {
  await prepareUpgrade(shop, { transaction: true });
  // The same limit holds for the rollback, which has nothing to wait for.
  const flags = [version === '3' ? '--atomic' : '--rollback-on-failure', '--timeout=10s'];
  const upgrade = await shop.deploy('2', { lockstep, flags });
  expect(upgrade).toExit(1);
  expect(upgrade.output).toContain('has been rolled back');
  expect(await shop.app.history()).toEqual(['1-a.js']);

  shop.app.open();
  expect(await shop.exitCodes()).toEqual([0, 0]);
  expect(await shop.app.history()).toEqual(['1-a.js', '2-b.js']);
  expect(shop.serving()).toEqual(['shop:1']);
});

withHelm([3], 'a hook that is deleted counts as done, and only `wait` keeps the new pods back', async (shop) => {
  await prepareUpgrade(shop, { transaction: true });
  const upgrade = shop.deploy('2', { lockstep });
  await shop.app.reached();

  expect(await shop.run('kubectl', 'delete', 'job', 'shop-lockstep')).toExit(0);
  expect(await upgrade).toExit(0);
  expect(await shop.revisions()).toEqual(['superseded', 'deployed']);
  expect(await shop.exitCodes()).toEqual([0, 143]);
  await shop.untilLogged(APPLICATION, 'lockstep', 'wait.pending');
  expect(await shop.app.history()).toEqual(['1-a.js']);
  expect(shop.serving()).toEqual(['shop:1']);

  shop.app.open();
  expect(await shop.deploy('2', { lockstep })).toExit(0);
  await shop.untilServing('2');
  expect(await shop.app.history()).toEqual(['1-a.js', '2-b.js']);
});

withHelm([4], 'a hook that is deleted fails the release at its timeout', async (shop) => {
  await prepareUpgrade(shop, { transaction: true });
  const upgrade = shop.deploy('2', { lockstep, flags: ['--timeout=20s'] });
  await shop.app.reached();

  expect(await shop.run('kubectl', 'delete', 'job', 'shop-lockstep')).toExit(0);
  const result = await upgrade;
  expect(result).toExit(1);
  expect(result.output).toMatch(/status: NotFound.*\ncontext deadline exceeded/);
  expect(await shop.revisions()).toEqual(['deployed', 'failed']);
  expect(shop.serving()).toEqual(['shop:1']);
});

withEachHelm('a killed Helm leaves the release pending until it is rolled back', async (shop) => {
  await prepareUpgrade(shop, { transaction: true });
  const upgrade = shop.startDeploy('2');
  await shop.app.reached();
  upgrade.kill();
  shop.app.open();

  const refused = await shop.deploy('2');
  expect(refused).toExit(1);
  expect(refused.output).toContain('another operation (install/upgrade/rollback) is in progress');
  expect(await shop.run('helm', 'rollback', 'shop', '1')).toExit(0);
  expect(await shop.deploy('2')).toExit(0);
  await shop.untilServing('2');
});

const { create, migration, tables } = require('../support/migrations');
const { APPLICATION, withEachHelm } = require('./support');

withEachHelm('the example installs, upgrades, stops at a failed migration, and rolls back', async (shop) => {
  const { app } = shop;
  const first = tables('a');
  const second = { ...first, '2-b.js': migration(shop.gate() + create('b')) };
  shop.build('1.0.0', first);
  shop.build('2.0.0', second);
  shop.build('3.0.0', { ...second, '3-c.js': migration(`await sql('SELECT * FROM nowhere');`) });
  const imagesEverStarted = () => [...new Set(shop.pods(APPLICATION).map(({ spec }) => spec.containers[0].image))];

  // The example's own values name version 1.0.0, so it is installed with none of ours.
  expect(await shop.run('helm', 'install', 'shop', './shop', '--wait', '--timeout=90s')).toExit(0);
  await shop.untilServing('1.0.0');
  expect(await app.history()).toEqual(['1-a.js']);

  // No pod of the application changes while the migration runs.
  const upgrade = shop.deploy('2.0.0', { flags: ['--wait'] });
  await app.reached();
  expect(shop.serving()).toEqual(['shop:1.0.0', 'shop:1.0.0']);
  expect(imagesEverStarted()).toEqual(['shop:1.0.0']);
  app.open();
  expect(await upgrade).toExit(0);
  await shop.untilServing('2.0.0');
  expect(await app.history()).toEqual(['1-a.js', '2-b.js']);

  // Helm prints the failed Job's log, and the last version goes on serving.
  const failed = await shop.deploy('3.0.0', { flags: ['--wait'] });
  expect(failed).toExit(1);
  expect(failed.output).toMatch(/3-c\.js.*nowhere.* does not exist/);
  expect(imagesEverStarted()).toEqual(['shop:1.0.0', 'shop:2.0.0']);
  expect(shop.serving()).toEqual(['shop:2.0.0']);

  // A rollback starts no Job and reverts nothing, and the old pods start though the history is ahead of their image.
  expect(await shop.run('helm', 'rollback', 'shop', '1', '--wait', '--timeout=90s')).toExit(0);
  await shop.untilServing('1.0.0');
  expect(await app.tables()).toEqual(['a', 'b']);
  expect(await shop.exitCodes()).toEqual([0, 0, 1]);
  expect(await shop.revisions()).toEqual(['superseded', 'superseded', 'failed', 'deployed']);
});

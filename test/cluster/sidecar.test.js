const { freePort } = require('../servers/process');
const { NODE } = require('../support/command');
const { tables } = require('../support/migrations');
const { MIGRATION, stateOf, withEachHelm } = require('./support');

/** Like a SQL proxy, it relays one local port to the database, and never ends by itself. */
const PROXY = `
  const net = require('node:net');
  const [port, databasePort] = process.argv.slice(2);
  net.createServer((client) => {
    console.log('relayed');
    const database = net.connect(databasePort, '127.0.0.1');
    require('node:stream').pipeline(client, database, client, () => {});
  }).listen(port, '127.0.0.1');`;

withEachHelm('the Job migrates through a sidecar, under an account of its own, and ends it', async (shop) => {
  const { app } = shop;
  const port = await freePort();
  shop.build('1', tables('a'));
  app.write({ 'proxy.js': PROXY });
  shop.addImage('sql-proxy:1', { dir: app.dir, entrypoint: [NODE, 'proxy.js'] });
  await shop.addSecret('through-proxy', { DATABASE_URL: app.urlVia({ port }) });

  const lockstep = {
    database: { existingSecret: 'through-proxy' },
    serviceAccount: { annotations: { 'example.com/identity': 'migrator' } },
    sidecars: [{ name: 'proxy', image: 'sql-proxy:1', args: [port, app.server.port].map(String) }],
  };
  expect(await shop.deploy('1', { lockstep })).toExit(0);

  const pod = await shop.untilPod(MIGRATION, ({ status }) => status.phase === 'Succeeded');
  expect(pod.spec.serviceAccountName).toBe('shop-lockstep');
  expect(await shop.logOf(pod, 'proxy')).toContain('relayed');
  // The sidecar was ended by a signal, which does not count against the Job.
  expect(stateOf(pod, 'proxy').terminated.exitCode).toBe(143);
  expect(await shop.exitCodes()).toEqual([0]);
  expect(await app.history()).toEqual(['1-a.js']);
});

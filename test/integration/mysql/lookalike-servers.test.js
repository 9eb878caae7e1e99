const { existsSync } = require('node:fs');
const { freePort } = require('../../servers/process');
const { createApp, migration, tables } = require('../../support');
const { hasMariadb, startMariadb } = require('../../support/own-servers');

const GALERA = '/usr/lib/galera/libgalera_smm.so';

(hasMariadb && existsSync(GALERA) ? test : test.skip)(
  'a Galera node gets a warning that the lock is local',
  async () => {
    const settings = {
      'wsrep-on': 'ON',
      'wsrep-provider': GALERA,
      'wsrep-cluster-address': 'gcomm://',
      'wsrep-node-address': '127.0.0.1',
      'wsrep-provider-options': `gmcast.listen_addr=tcp://127.0.0.1:${await freePort()};gcache.size=8M`,
      'binlog-format': 'ROW',
    };
    const node = await startMariadb({ settings });
    try {
      const result = await (await createApp(node.address, tables('a'))).run();
      expect(result).toExit(0);
      expect(result.all('lock.local')).toMatchObject([
        { level: 'warn', msg: expect.stringContaining('local to one node') },
      ]);
    } finally {
      await node.remove();
    }
  },
);

(hasMariadb ? describe : describe.skip)('a server that is not what it seems', () => {
  let server;
  beforeAll(async () => (server = await startMariadb()));
  afterAll(() => server.remove());

  test('that folds names keeps its history through dropAllTables', async () => {
    await server.stop();
    await server.start(['--lower-case-table-names=1']);
    const app = await createApp(server.address, { ...tables('a'), '2-b.js': migration('await q.dropAllTables();') });
    expect(await app.run()).toExit(0);
    expect([await app.allTables(), await app.history()]).toEqual([
      ['lockstep_changes', 'lockstep_journal', 'sequelizemeta'],
      ['1-a.js', '2-b.js'],
    ]);
  });

  test.each([
    ['version=8.0.11-TiDB-v6.5.0', /TiDB/],
    ['version=8.0.30-Vitess', /Vitess/],
    ['innodb-read-only', /read-only/],
  ])('with --%s is refused by name', async (option, name) => {
    const app = await createApp(server.address, tables('a'));
    await server.stop();
    await server.start([`--${option}`]);
    expect((await app.run()).error).toMatchObject({ exitCode: 2, msg: expect.stringMatching(name) });
  });
});

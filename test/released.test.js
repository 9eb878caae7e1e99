// A rollback brings the old image back, onto a database that this version has used.
const { cpSync } = require('node:fs');
const { dirname, join } = require('node:path');
const { create, gate, migration, onBothEngines, table, tables } = require('./support');
const { CHART, HELM_VERSIONS, helmOf } = require('./support/helm');
const { releasedCommand } = require('./support/released');

const HALF = migration(
  `${create('half')} throw new Error('boom');`,
  `await q.dropTable('half');`,
  'transaction: false',
);

onBothEngines((engine) => {
  const commandsFor = (app) => ({
    released: (args = '') => app.runNode([releasedCommand(), ...args.split(' ').filter(Boolean)]),
    present: (args) => app.run(args),
  });

  test.each([
    ['released', 'present'],
    ['present', 'released'],
  ])('the %s build and the %s one take turns, with a mark standing', async (...names) => {
    const app = await engine.app({ ...tables('a', 'b'), '3-half.js': HALF, '4-c.js': table('c') });
    app.add({ '1-a.js': table('a').replaceAll('\n', '\r\n') });
    const [one, other] = names.map((name) => commandsFor(app)[name]);
    for (const [run, args, code] of [
      [one, 'up --step 1', 0],
      [other, 'up --step 1 --strict', 0],
      [one, 'up --strict', 6],
      [other, 'up', 6],
      [other, 'undo', 6],
      [other, 'resolve 3-half --as applied', 0],
      [one, 'up --strict', 0],
      [other, 'status --check --strict', 0],
      [other, 'undo --step 2', 0],
      [one, 'undo --all', 0],
    ]) {
      expect(await run(args)).toExit(code);
    }
    expect([await app.tables(), await app.count(app.journalTable)]).toEqual([[], 0]);
  });

  test('the released build waits for the lock of this one, and finds a journal that has moved', async () => {
    const app = await engine.app({ ...tables('a'), '2-half.js': HALF.replace('throw', `${gate()} throw`) });
    const { released } = commandsFor(app);
    await released('up --step 1');
    const runner = app.start('--journal beside');
    await app.reached();
    expect(await released('--lock-timeout 0')).toExit(4);
    app.open();
    expect(await runner.done).toExit(6);
    expect(await released()).toExit(6);
  });
});

test.each(HELM_VERSIONS)(
  "Helm %s renders this chart with the release's own defaults, as --reuse-values does",
  (version) => {
    const helm = helmOf(version);
    const chart = join(helm.scratch(), 'lockstep');
    cpSync(CHART, chart, { recursive: true });
    cpSync(join(dirname(releasedCommand()), '../helm/lockstep/values.yaml'), join(chart, 'values.yaml'));
    const values = { image: { repository: 'shop', tag: 'v1' }, database: { existingSecret: 'db' } };
    expect(JSON.stringify(helm.render(values, { chart }))).toContain('shop:v1');
  },
);

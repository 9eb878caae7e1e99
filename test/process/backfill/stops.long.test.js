const { CLI, gate, NODE, onBothEngines, onPostgres, startProgram, table, until } = require('../../support');
const { addOne, makeCounters, tally } = require('../../support/counters');
const { killBackfill } = require('../../support/killed-backfill');
const { ADVISORY_LOCKS, behindPgbouncer } = require('../../support/pooler');
const { seededRandom } = require('../../support/random');

const inSecondBatch = (code) => `if ((exports.calls = (exports.calls ?? 0) + 1) === 2) { ${code} }`;

onBothEngines((engine) => {
  test('random kills leave every row at 1', async () => {
    expect((await killBackfill(engine.server, 2, seededRandom())).killed).toBeGreaterThanOrEqual(2);
  });

  test('SIGTERM lets the batch finish, and a lost connection takes it back', async () => {
    const app = await engine.app({ '1-fill.js': addOne('', 'batchSize: 10', inSecondBatch(gate())) });
    await makeCounters(app, 50);
    const stopped = app.startProcess();
    await app.reached();
    stopped.kill('SIGTERM');
    await stopped.logged('stopping');
    app.open();
    const { code, all } = await stopped.done;
    expect([code, all('backfill.stopped')[0].rowsDone, await tally(app)]).toEqual([143, 20, { 0: 30, 1: 20 }]);

    app.add({ '1-fill.js': addOne('', 'batchSize: 10', inSecondBatch(`await sql('SELECT ${engine.sleepFor(30)}');`)) });
    const cut = app.start();
    await app.endSession(await app.untilRunning('SELECT %(30)'));
    expect([(await cut.done).code, await tally(app)]).toEqual([3, { 0: 20, 1: 30 }]);
  });
});

onPostgres((engine) => {
  test('a terminal gets a bar with the time left, which the next line replaces', async () => {
    const app = await engine.app({ '1-fill.js': addOne('', 'batchSize: 10', inSecondBatch(gate())) });
    await makeCounters(app, 40);
    const terminal = app.track(
      startProgram('script', ['-qec', `${NODE} ${CLI}`, '/dev/null'], app.surroundings({ NO_COLOR: '1' })),
    );
    await until(() => /\[#{5}-{15}\] 25%, 10 of about 40 rows, \d+ s left/.test(terminal.stdout));
    app.open();
    expect((await terminal.done).stdout).toContain('\r\x1b[K[1/1] Applied 1-fill.js');
  });

  behindPgbouncer(engine, (pooledApp) => {
    test('it lets a deploy in between two batches, and leaves no lock behind', async () => {
      const app = await pooledApp({
        '1-a.js': table('a'),
        '2-fill.js': addOne(inSecondBatch(gate()), 'batchSize: 10'),
      });
      await makeCounters(app, 50);
      const filling = app.start();
      await app.reached();
      app.add({ '3-c.js': table('c') });
      const deploy = app.start('--phase pre');
      await deploy.logged('lock.waiting');
      app.open();
      expect((await Promise.all([deploy.done, filling.done])).map(({ code }) => code)).toEqual([0, 0]);
      expect([await tally(app), await app.values(ADVISORY_LOCKS)]).toEqual([{ 1: 50 }, []]);
    });
  });
});

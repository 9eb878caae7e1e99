const assert = require('node:assert/strict');
const { setTimeout: sleep } = require('node:timers/promises');
const { App } = require('./app');
const { until } = require('./command');
const { addOne, makeCounters, tally } = require('./counters');

const ROWS_PER_KILL = 500;

/**
 * Two runners at a time work on a backfill that adds 1, and each is killed a random while after its first batch has
 * begun. Whenever the backfill finishes, every row must be at 1, and it is then begun again. Gives how often that was.
 */
async function killBackfill(server, kills, random) {
  const rows = Math.min(kills, 20) * ROWS_PER_KILL;
  const app = await App.create(server, { '1-fill.js': addOne(`console.log('batch');`, 'batchSize: 50') });
  const figures = { killed: 0, finished: 0 };
  async function runOne(delay) {
    const runner = app.startProcess();
    let result;
    const ending = runner.done.then((ended) => (result = ended));
    await until(() => result ?? runner.stdout.includes('"console"'));
    if (delay !== undefined) sleep(delay).then(() => runner.kill());
    const { code, stdout } = await ending;
    assert.ok(code === 0 || code === null, stdout);
    figures.killed += Number(code === null);
  }
  async function judge() {
    assert.deepEqual([await tally(app), await app.history()], [{ 1: rows }, ['1-fill.js']]);
    figures.finished++;
  }

  try {
    await makeCounters(app, rows);
    while (figures.killed < kills) {
      await Promise.all([runOne(random(60)), runOne(random(60))]);
      if ((await app.history()).length === 0) continue;
      await judge();
      assert.equal((await app.run('undo')).code, 0);
      await app.query('UPDATE counters SET n = 0');
    }
    await runOne();
    await judge();
    return figures;
  } finally {
    await app.dispose();
  }
}

module.exports = { killBackfill };

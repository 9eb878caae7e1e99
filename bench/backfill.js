const { App } = require('../test/support/app');
const { addOne, makeCounters, tally } = require('../test/support/counters');
const { backfill } = require('../test/support/migrations');
const { timeProcess } = require('./tools');

const FILES = {
  'set form': backfill(`table: 'counters', set: { n: require('sequelize').literal('n + 1') }`),
  'batch form': addOne(),
};

/** Adds 1 to each row of a new table: as a backfill's whole process, or as one UPDATE on a connection that is open. */
async function timeBackfill(address, tool, rows) {
  const app = await App.create(address);
  try {
    await makeCounters(app, rows);
    // Otherwise the first to read the rows would pay for what the loading has left undone.
    for (const sql of app.isPostgres ? ['VACUUM ANALYZE counters', 'CHECKPOINT'] : ['ANALYZE TABLE counters']) {
      await app.query(sql);
    }
    const result = await (tool in FILES ? asProcess(app, FILES[tool]) : asStatement(app));
    if ((await tally(app))[1] !== rows) throw new Error(`${tool} has not done each row once`);
    return result;
  } finally {
    await app.dispose();
  }
}

function asProcess(app, text) {
  app.add({ '1-fill.js': text });
  return timeProcess('Lockstep', app.dir, app.url);
}

async function asStatement(app) {
  const started = performance.now();
  await app.query('UPDATE counters SET n = n + 1');
  return { seconds: (performance.now() - started) / 1000, megabytes: NaN };
}

module.exports = { FORMS: Object.keys(FILES), timeBackfill };

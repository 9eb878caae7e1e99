// For tests of resuming.
const { migration, table } = require('./migrations');

const BAD = `await sql('INSERT INTO nowhere VALUES (1)');`;
const loose = (up, down) => migration(up, down, 'transaction: false');
const insert = (id) => `await sql('INSERT INTO a (id) VALUES (${id})');`;
const ids = (app) => app.values('SELECT id FROM a ORDER BY id');

/** An app whose file has failed after `finished`. */
async function halfApplied(engine, finished) {
  const app = await engine.app({ '1-x.js': loose(finished + BAD), '2-z.js': table('z') });
  const failure = await app.run();
  expect(failure).toExit(6);
  const resume = (up, args = '--resume') => (app.add({ '1-x.js': loose(up) }), app.run(args));
  return Object.assign(app, { resume, failure: failure.all('error')[0] });
}

module.exports = { BAD, halfApplied, ids, insert, loose };

// A table of counters, and a backfill that adds 1 to each. A row that is done twice, or not at all, shows in its value.
const { backfill, eachBatch } = require('./migrations');

const ADD_ONE = 'await sql(`UPDATE counters SET n = n + 1 WHERE ${range}`);';

const addOne = (before = '', options = '', after = '') =>
  backfill(`table: 'counters', ${eachBatch(before + ADD_ONE + after)}, ${options}`);

/** The numbers from 1 up, as the column `i`. */
function numbers(app, count) {
  if (app.isPostgres) return `generate_series(1, ${count}) i`;
  const digit = `(${Array.from({ length: 10 }, (_, at) => `SELECT ${at} AS d`).join(' UNION ALL ')})`;
  const places = Array.from({ length: String(count - 1).length }, (_, at) => at);
  const sum = places.map((at) => `p${at}.d * ${10 ** at}`).join(' + ');
  const all = `SELECT 1 + ${sum} AS i FROM ${places.map((at) => `${digit} p${at}`).join(', ')}`;
  return `(SELECT i FROM (${all}) every WHERE i <= ${count}) numbers`;
}

async function makeCounters(app, count) {
  await app.query(
    'CREATE TABLE counters (id BIGINT PRIMARY KEY, n INTEGER NOT NULL DEFAULT 0, other INTEGER DEFAULT 0)',
  );
  await app.query(`INSERT INTO counters (id) SELECT i FROM ${numbers(app, count)} ORDER BY i`);
}

/** How many rows have each value. */
async function tally(app, table = 'counters') {
  const rows = await app.query(`SELECT n, COUNT(*) AS number FROM ${table} GROUP BY n`);
  return Object.fromEntries(rows.map(({ n, number }) => [n, Number(number)]));
}

module.exports = { addOne, makeCounters, numbers, tally };

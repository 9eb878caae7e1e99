// Files that write one row at a time.
const { migration, onPostgres, until } = require('../../support');

const TABLE = 'CREATE TABLE a (id int PRIMARY KEY, name varchar(30))';
const range = (count) => Array.from({ length: count }, (_, at) => at + 1);
const insertOf = (id) => `INSERT INTO a VALUES (${id}, 'marker-😀-${id}')`;
const loop = (count, body) => `for (let id = 1; id <= ${count}; id++) ${body}`;
const UPDATE = `await q.bulkUpdate('a', { name: 'done' }, { id });`;

function untilWaiting(app, condition) {
  const sessions = `SELECT 1 FROM pg_stat_activity WHERE datname = current_database() AND ${condition}`;
  return until(async () => (await app.values(sessions)).length, `a session with ${condition}`);
}

onPostgres((engine) => {
  const subtransactions = async (app) => Number(await app.values('SELECT count(DISTINCT xmin::text) FROM a'));
  async function appWithRows(body, extra) {
    const app = await engine.app({ '1-a.js': migration(body, '', extra) });
    await app.query(
      `${TABLE}; CREATE TABLE b (id serial, a_id int REFERENCES a); INSERT INTO a SELECT generate_series(1, 500)`,
    );
    return app;
  }

  test('a loop in a file that asks for a transaction is atomic, with no more subtransactions than the server lists', async () => {
    const app = await appWithRows(`await q.bulkInsert('b', [{ a_id: 1 }]); ${loop(500, UPDATE)}`, 'transaction: true');
    expect((await app.run()).all('migration.applied')).toMatchObject([{ atomic: true }]);
    expect(await subtransactions(app)).toBeLessThan(64);
  });

  test('so is a SQL file of upserts', async () => {
    const upserts = range(500).map((id) => `${insertOf(id)} ON CONFLICT (id) DO UPDATE SET name = 'again'`);
    const app = await engine.app({ '1-a.sql': [TABLE, ...upserts, 'SELECT pg_sleep(0.5)', insertOf(501)].join(';\n') });
    expect((await app.run()).all('migration.applied')).toMatchObject([{ atomic: true }]);
    expect(await subtransactions(app)).toBeLessThan(64);
  });

  test('a SQL file that sweeps away the rows which it has not stamped keeps its now(), whoever waits', async () => {
    const app = await engine.app({
      '1-a.sql': 'UPDATE a SET seen = now() WHERE id = 1; SELECT pg_sleep(1.5); DELETE FROM a WHERE seen < now();',
    });
    await app.query(
      "CREATE TABLE a (id int, seen timestamptz); INSERT INTO a VALUES (1, '2020-01-01'), (2, '2020-01-01')",
    );
    const runner = app.start();
    await untilWaiting(app, "wait_event = 'PgSleep'");
    await app.query('UPDATE a SET id = id WHERE id = 1');
    expect([(await runner.done).code, await app.values('SELECT id FROM a')]).toEqual([0, [1]]);
  });

  test('a failure late in such a loop leaves nothing behind, and names its line', async () => {
    const body = `await sql('${TABLE}');\n${loop(200, `await q.bulkInsert('a', [{ id: id % 150 }]);`)}`;
    const app = await engine.app({ '1-a.js': migration(body, '', 'transaction: true') });
    expect((await app.run()).error).toMatchObject({
      exitCode: 1,
      msg: expect.stringContaining('duplicate key'),
      statement: expect.stringContaining('INSERT INTO "a"'),
      stack: expect.stringContaining('1-a.js:5'),
    });
    expect(await app.tables()).toEqual([]);
  });

  test.each([
    ['itself', `await q.bulkInsert('a', [{ id: id % 150 }]).catch(() => {});`],
    ['in a helper', `await require('./lib/quietly')(q.bulkInsert('a', [{ id: id % 150 }]));`],
  ])('a loop that catches errors %s goes on from them, with a transaction or without', async (_, step) => {
    for (const extra of ['', 'transaction: true']) {
      const app = await engine.app({
        '1-a.js': migration(`await sql('${TABLE}'); ${loop(200, step)}`, '', extra),
        'lib/quietly.js': 'module.exports = (work) => work.catch(() => {});',
      });
      expect((await app.run()).all('migration.applied')).toMatchObject([{ atomic: extra !== '' }]);
      expect(await app.count('a')).toBe(150);
    }
  });

  /** The application holds the row 400, and once the file waits for that, asks for the row 1. */
  async function deadlockWith(app) {
    const client = await app.session();
    await client.query('BEGIN; SELECT FROM a WHERE id = 400 FOR UPDATE');
    const runner = app.start();
    await untilWaiting(app, "wait_event_type = 'Lock'");
    await client.query('SELECT FROM a WHERE id = 1 FOR UPDATE; COMMIT');
    return runner.done;
  }

  test('a loop of updates that meets the application head on changes each row once', async () => {
    const app = await appWithRows(loop(500, `await sql("UPDATE a SET name = concat(name, 'x') WHERE id = " + id);`));
    expect([(await deadlockWith(app)).code, await app.values('SELECT DISTINCT name FROM a')]).toEqual([0, ['x']]);
  });

  test('a loop of inserts that does so skips no id', async () => {
    const app = await appWithRows(loop(500, `await q.bulkInsert('b', [{ a_id: id }]);`));
    expect([(await deadlockWith(app)).code, await app.count('b WHERE id = a_id')]).toEqual([0, 500]);
  });
});

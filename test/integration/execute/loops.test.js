// Files that write one row at a time.
const { migration, onPostgres, until } = require('../../support');

const TABLE = 'CREATE TABLE a (id int PRIMARY KEY, name varchar(30))';
const range = (count) => Array.from({ length: count }, (_, at) => at + 1);
const insertOf = (id) => `INSERT INTO a VALUES (${id}, 'marker-😀-${id}')`;
const loop = (count, body) => `for (let id = 1; id <= ${count}; id++) ${body}`;
const INSERT = `await q.bulkInsert('a', [{ id }]);`;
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

  test.each([
    ['inserts', `await sql('DELETE FROM a'); ${loop(500, INSERT)}`, ''],
    ['updates', loop(500, UPDATE), ''],
    [
      'both, in a file that asks for a transaction',
      `await q.bulkInsert('b', [{ a_id: 1 }]); ${loop(500, UPDATE)}`,
      'transaction: true',
    ],
  ])('a loop of %s is atomic, with no more subtransactions than the server lists', async (_, body, extra) => {
    const app = await appWithRows(body, extra);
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
    const app = await engine.app({ '1-a.js': migration(body) });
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
  ])(
    'a loop that catches errors %s goes on from them, and commits before its savepoints are a burden',
    async (_, step) => {
      const pause = 'await new Promise((resolve) => setTimeout(resolve, 450));';
      const body = `await sql('${TABLE}'); ${loop(200, step)} ${pause} await sql('DELETE FROM a WHERE id = 0'); await sql('DELETE FROM a WHERE id = 1');`;
      const app = await engine.app({
        '1-a.js': migration(body),
        'lib/quietly.js': 'module.exports = (work) => work.catch(() => {});',
        '2-b.js': migration(`console.log((await sql('SHOW synchronous_commit', { plain: true })).synchronous_commit);`),
      });
      const result = await app.run();
      expect([result.code, await app.count('a')]).toEqual([0, 148]);
      expect(result.all('transaction.ended')[0].msg).toContain('a savepoint for each of its many writes');
      expect(result.all('console')[0].msg).toBe('on');
    },
  );

  /** The application holds the row 400, and once the file waits for that, asks for the row 1. */
  async function deadlockWith(app) {
    const client = await app.session();
    await client.query('BEGIN; SELECT FROM a WHERE id = 400 FOR UPDATE');
    const runner = app.start();
    await untilWaiting(app, "wait_event_type = 'Lock'");
    await client.query('SELECT FROM a WHERE id = 1 FOR UPDATE; COMMIT');
    return runner.done;
  }

  test('a loop of updates that meets the application head on runs again without a transaction', async () => {
    const app = await appWithRows(loop(500, `await sql("UPDATE a SET name = concat(name, 'x') WHERE id = " + id);`));
    const result = await deadlockWith(app);
    expect([result.code, await app.values('SELECT DISTINCT name FROM a')]).toEqual([0, ['x']]);
    expect(result.all('transaction.ended')[0].msg).toContain('runs again without a transaction');
  });

  test('one that has used up ids is not run again: it exits 4, and leaves nothing', async () => {
    const app = await appWithRows(loop(500, `await q.bulkInsert('b', [{ a_id: id }]);`));
    expect([(await deadlockWith(app)).code, await app.count('b')]).toEqual([4, 0]);
  });
});

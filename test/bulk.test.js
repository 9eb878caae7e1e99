// Loops of single writes, and SQL files that hold data.
const { createHash } = require('node:crypto');
const { gate, migration, onBothEngines, onPostgres, proxyFor, until } = require('./support');

const TABLE = 'CREATE TABLE a (id int PRIMARY KEY, name varchar(30))';
const range = (count) => Array.from({ length: count }, (_, at) => at + 1);
const insertOf = (id) => `INSERT INTO a VALUES (${id}, 'marker-😀-${id}')`;
/** The row with the id n is on line n + 1. */
const rowsFile = (count, changed = {}) =>
  [TABLE, ...range(count).map((id) => changed[id] ?? insertOf(id)), ''].join(';\n');
const loop = (count, body) => `for (let id = 1; id <= ${count}; id++) ${body}`;
const INSERT = `await q.bulkInsert('a', [{ id }]);`;
const UPDATE = `await q.bulkUpdate('a', { name: 'done' }, { id });`;

function untilWaiting(app, condition) {
  const sessions = `SELECT 1 FROM pg_stat_activity WHERE datname = current_database() AND ${condition}`;
  return until(async () => (await app.values(sessions)).length, `a session with ${condition}`);
}

onBothEngines((engine) => {
  test.each([
    ['a duplicate', insertOf(7)],
    ['an unknown column', "INSERT INTO a (id, nope) VALUES (1500, 'marker-value')"],
    ['a syntax error', "INSERT INTO a VALUES (1500, 'x' 1)"],
    ['a value of the wrong type', "INSERT INTO a VALUES ('marker-value', '')"],
  ])('among thousands of INSERTs, %s is given with its line', async (_, statement) => {
    const app = await engine.app({ '1-a.sql': rowsFile(2500, { 1500: statement }) });
    const { error } = await app.run();
    expect(error.stack).toMatch(/1-a\.sql:1501$/);
    expect(error.statement.length).toBeLessThan(60);
    if (engine.isPostgres) expect([error.exitCode, await app.tables()]).toEqual([1, []]);
    else expect([error.msg, await app.count('a')]).toEqual([expect.stringContaining('after 1500 statements'), 1499]);
  });

  test.each([
    ['alone', 1],
    ['among thousands', 1500],
  ])('an error in an INSERT of many lines, %s, is given with the line of its row', async (_, at) => {
    const rows = `INSERT INTO a VALUES\n(-1, '😀😀😀😀😀😀😀😀😀😀😀😀'),\n(-2 ''),\n(-3, '')`;
    const app = await engine.app({ '1-a.sql': rowsFile(2500, { [at]: rows }) });
    expect((await app.run()).error.stack.split('/').at(-1)).toBe(`1-a.sql:${at + 3}`);
  });

  test.each(["O'Brien", "the dogs' bowl"])(
    'an apostrophe that is not doubled, as in %s, shows no later row',
    async (name) => {
      const app = await engine.app({ '1-a.sql': rowsFile(200, { 100: `INSERT INTO a VALUES (100, '${name}')` }) });
      expect((await app.run()).error.stack).toMatch(/1-a\.sql:101$/);
    },
  );

  test('a file that opts out of the transaction commits each INSERT, and is resumed', async () => {
    const text = (changed) => `${rowsFile(300, changed)}-- lockstep:no-transaction`;
    const app = await engine.app({ '1-a.sql': text({ 200: insertOf(1) }) });
    expect([(await app.run()).code, await app.count('a')]).toEqual([6, 199]);
    app.add({ '1-a.sql': text() });
    expect([(await app.run('--resume')).code, await app.count('a')]).toEqual([0, 300]);
  });

  test('one long statement needs a heap of little more than its size, and has the checksum of its text', async () => {
    const rows = range(100_000).map((id) => `(${id}, 'Łucja; -- ${id}')`);
    const text = `${TABLE};\nINSERT INTO a VALUES\n${rows.join(',\n')};\n`;
    const app = await engine.app({ '1-a.sql': text.replaceAll('\n', '\r\n') });
    expect(await app.run('', { NODE_OPTIONS: '--max-old-space-size=45' })).toExit(0);
    expect(await app.count('a')).toBe(rows.length);
    expect(await app.values(`SELECT checksum FROM ${app.journalTable}`)).toEqual([
      createHash('sha256').update(text).digest('hex'),
    ]);
  });

  test('a loop does not note each of its writes, but a kill after it names the next statement', async () => {
    const body = `await sql('${TABLE}'); ${loop(600, INSERT)} await sql('DELETE FROM a WHERE id = 1'); ${gate()}`;
    const app = await engine.app({ '1-a.js': migration(body, '', 'transaction: false') });
    let notes = 0;
    const proxy = await proxyFor(app, { onRequest: (_, data) => (notes += Number(/SET statements_done/.test(data))) });
    const runner = app.start('', proxy.readableEnv);
    await app.reached();
    runner.kill();
    await runner.done;
    expect(notes).toBeLessThan(300);
    expect((await app.run()).error.msg).toContain('at least 601 statements, and last began: DELETE FROM a');
  });
});

onPostgres((engine) => {
  test('an error inside a block is given with its own line', async () => {
    const app = await engine.app({ '1-a.sql': `${TABLE};\nDO\n$$ BEGIN\n  PERFORM 1;\n  RAISE 'no';\nEND $$;` });
    expect((await app.run()).error.stack).toMatch(/1-a\.sql:5$/);
  });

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

  test('INSERTs go out singly where a trigger, or a commit, could tell', async () => {
    const trigger = `CREATE FUNCTION f() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN NEW.name = length(current_query()) < 99; RETURN NEW; END $$;
      CREATE TRIGGER t BEFORE INSERT ON a FOR EACH ROW EXECUTE FUNCTION f()`;
    const app = await engine.app({ '1-a.sql': rowsFile(200, { 1: trigger }) });
    expect([(await app.run()).code, await app.values('SELECT DISTINCT name FROM a')]).toEqual([0, ['true']]);

    const text = (changed) => rowsFile(400, { 200: 'CREATE INDEX CONCURRENTLY ON a (name)', ...changed });
    const other = await engine.app({ '1-a.sql': text({ 300: insertOf(1) }) });
    expect([(await other.run()).code, await other.count('a')]).toEqual([6, 298]);
    other.add({ '1-a.sql': text() });
    expect((await other.run('--resume')).all('migration.resumed')).toMatchObject([{ statements: 300 }]);
    expect(await other.count('a')).toBe(399);
  });

  test('a long block needs a heap of little more than its size', async () => {
    const inserts = range(30_000).map(
      (id) => `INSERT INTO a VALUES (${id}, left('${'some words '.repeat(20)}${id}', 9));`,
    );
    const app = await engine.app({ '1-a.sql': `${TABLE}; DO $$ BEGIN\n${inserts.join('\n')}\nEND $$;` });
    expect(await app.run('', { NODE_OPTIONS: '--max-old-space-size=60' })).toExit(0);
    expect(await app.count('a')).toBe(inserts.length);
  });

  test('COPY takes its rows as psql does, whatever they look like', async () => {
    const names = ["it's; -- not SQL", '-- migrate:down', '$$ /* "', 'a\\\\.', '😀'];
    const rows = names.map((name, at) => `${name}\t${at}\n`).join('');
    const app = await engine.app({
      '1-a.sql': `${TABLE};\nCOPY a (name, id) FROM stdin;\n${rows}\\.\nCOPY a FROM stdin;\n\\.\ncopy a from STDIN with (format csv, delimiter ';');\r\n9;"x;y"\r\n\\.\r\n-- migrate:down\nDROP TABLE a;`,
    });
    expect((await app.run()).all('migration.applied')).toMatchObject([{ atomic: true }]);
    expect(await app.values('SELECT name FROM a ORDER BY id')).toEqual([...names.with(3, 'a\\.'), 'x;y']);
    expect([(await app.run('undo')).code, await app.tables()]).toEqual([0, []]);
  });

  test.each([
    ['a bad value', 'marker-value\tx'],
    ['a duplicate', '1\tmarker-value'],
  ])('%s in a long COPY is given with its line, and not shown', async (_, bad) => {
    const rows = range(60_000).map((id) => (id === 9 ? bad : `${id}\tname`));
    const app = await engine.app({ '1-a.sql': `${TABLE};\nCOPY a FROM stdin;\n${rows.join('\n')}\n\\.\n` });
    expect((await app.run()).error).toMatchObject({
      exitCode: 1,
      statement: 'COPY a FROM stdin',
      stack: expect.stringMatching(/sql:11$/),
    });
    expect(await app.tables()).toEqual([]);
  });
});

// SQL files that hold data: runs of INSERTs, and COPY.
const { onBothEngines, onPostgres } = require('../../support');

const TABLE = 'CREATE TABLE a (id int PRIMARY KEY, name varchar(30))';
const range = (count) => Array.from({ length: count }, (_, at) => at + 1);
const insertOf = (id) => `INSERT INTO a VALUES (${id}, 'marker-😀-${id}')`;
/** The row with the id n is on line n + 1. */
const rowsFile = (count, changed = {}) =>
  [TABLE, ...range(count).map((id) => changed[id] ?? insertOf(id)), ''].join(';\n');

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
});

onPostgres((engine) => {
  test('an error inside a block is given with its own line', async () => {
    const app = await engine.app({ '1-a.sql': `${TABLE};\nDO\n$$ BEGIN\n  PERFORM 1;\n  RAISE 'no';\nEND $$;` });
    expect((await app.run()).error.stack).toMatch(/1-a\.sql:5$/);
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

const { migration, onBothEngines, onPostgres, tables } = require('../../support');

onBothEngines((engine) => {
  // Every run's output is checked for "marker-".
  test.each([
    `INSERT INTO users (id, word) VALUES (1, 'marker-seeded'), (NULL, 'marker-other')`,
    `INSERT INTO users (id, word) VALUES (2, 'marker-twice'), (3, 'marker-twice')`,
    `UPDATE users SET id = 'marker-no-number'`,
    `SELECT nope('host=db password=marker-inside')`,
    ...(engine.isPostgres
      ? [
          `ALTER ROLE nobody PASSWORD E'marker-e\\'s'`,
          'ALTER ROLE nobody PASSWORD $x$marker-dollar$x$',
          `SELECT '{"password": "marker-json",}'::jsonb`,
          `DO $$ BEGIN INSERT INTO users VALUES (NULL, 'marker-block'); END $$`,
        ]
      : [`CREATE USER nobody IDENTIFY BY "marker-double"`]),
  ])('no secret of a failing %s reaches the log or the journal', async (text) => {
    const body = `await sql("INSERT INTO users VALUES (9, 'first')"); await sql(${JSON.stringify(text)});`;
    const app = await engine.app({ '1-a.js': migration(body, '', 'transaction: false') });
    await app.query('CREATE TABLE users (id int NOT NULL, word varchar(40) UNIQUE)');
    expect((await app.run()).error).toMatchObject({ exitCode: 6, statement: expect.stringContaining('***') });
    expect(JSON.stringify(await app.query(`SELECT * FROM ${app.journalTable}`))).not.toContain('marker-');
  });

  test('at debug the log shows row values, and the journal still does not', async () => {
    const app = await engine.app({
      '1-a.sql': "-- no-transaction\nCREATE TABLE a (id int); INSERT INTO a VALUES ('plain')",
    });
    expect((await app.run('--debug')).error.statement).toContain("'plain'");
    expect(JSON.stringify(await app.query(`SELECT * FROM ${app.journalTable}`))).not.toContain('plain');
  });
});

onPostgres((engine) => {
  test.each([
    'postgres://user:marker-pass#word@127.0.0.1/db',
    'postgres://user:1234/marker-pass@127.0.0.1/db',
    'postgres://user:1234?marker-pass@127.0.0.1/db',
    'postgres://user:marker-100%@127.0.0.1/db',
    'postgres//user:marker-pass@127.0.0.1/db',
    'host=127.0.0.1 password=marker-pass',
  ])('the password of a URL that cannot be parsed is in no output: %s', async (url) => {
    const app = await engine.app(tables('a'));
    expect((await app.run('', { DATABASE_URL: url })).error).toMatchObject({
      exitCode: 2,
      msg: expect.stringContaining('not a database URL'),
    });
    expect(await app.run(['up', url])).toExit(2);
  });
});

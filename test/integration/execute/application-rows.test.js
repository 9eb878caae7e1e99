// What the application writes while a file runs must fare as it does under sequelize-cli.
const { migration, onBothEngines, onPostgres, until, waitingTest } = require('../../support');
const { appWith, holding, runAround, send, SHORT_TRIES, USERS } = require('../../support/traffic');

onBothEngines((engine) => {
  const COPY = send('CREATE TABLE users_new (id int, name varchar(30))', 'INSERT INTO users_new SELECT * FROM users');
  const COPY_THROUGH_VIEW =
    send('CREATE VIEW people AS SELECT * FROM users') +
    COPY.replace('FROM users', 'FROM people') +
    send('DROP VIEW people');
  // A file that starts a program may get to the database over a connection of that program's.
  const UNSEEN = `require('child_process'); ${send('CREATE TABLE users_new (id int, name varchar(30))', "INSERT INTO users_new VALUES (1, 'a'), (2, 'b')")}`;
  const SWAP = send(
    engine.isPostgres
      ? 'ALTER TABLE users RENAME TO users_old; ALTER TABLE users_new RENAME TO users'
      : 'RENAME TABLE users TO users_old, users_new TO users',
    'DROP TABLE users_old',
  );

  waitingTest.each([
    ['the same file', { '1-a.js': migration(COPY + SWAP) }],
    ['a file that could have made it unseen', { '1-a.js': migration(UNSEEN + SWAP) }],
    ['the file before', { '1-a.js': migration(COPY), '2-b.js': migration(SWAP) }],
    ['the file before, through a view', { '1-a.js': migration(COPY_THROUGH_VIEW), '2-b.js': migration(SWAP) }],
  ])('a row is kept that arrives while a swap waits for a report, after a copy in %s', async (_, files) => {
    const app = await appWith(engine, USERS, files);
    const [report, application] = [await holding(app, 'SELECT * FROM users'), await app.session()];
    const runner = app.start('', SHORT_TRIES);
    await app.untilRunning('RENAME%users_old');

    // The row gets in before the report ends only if the swap leaves the queue, and then it goes to the old table.
    let isInserted = false;
    const inserting = application.query("INSERT INTO users VALUES (3, 'c')").finally(() => (isInserted = true));
    await until(() => isInserted || runner.stdout.includes('"statement.waiting"'));
    await Promise.all([report.query('COMMIT'), inserting]);

    const result = await runner.done;
    expect(result).toExit(0);
    expect(await app.values('SELECT id FROM users ORDER BY id')).toEqual([1, 2, 3]);
    expect(result.all('table.busy')).toEqual([]);
  });

  waitingTest.each([
    ['an index', 'CREATE INDEX i ON users (name)', engine.isPostgres ? 'DROP INDEX i' : 'DROP INDEX i ON users'],
    ['a view', 'CREATE VIEW people AS SELECT * FROM users', 'CREATE OR REPLACE VIEW people AS SELECT * FROM users_new'],
    [
      'a foreign key',
      'ALTER TABLE orders ADD CONSTRAINT k FOREIGN KEY (id) REFERENCES users (id)',
      `ALTER TABLE orders DROP ${engine.isPostgres ? 'CONSTRAINT' : 'FOREIGN KEY'} k`,
    ],
  ])('after a copy, a change that gets to the table through %s keeps its place too', async (what, setUp, change) => {
    const app = await appWith(engine, `${USERS}; ${setUp}`, { '1-a.js': migration(COPY + send(change)) });
    const report = await holding(app, `SELECT * FROM ${what === 'a view' ? 'people' : 'users'}; SELECT * FROM orders`);
    const runner = app.start('', SHORT_TRIES);
    await until(() => /"statement.waiting"|"table.busy"/.test(runner.stdout));
    await report.query('COMMIT');
    const result = await runner.done;
    expect([result.code, result.all('table.busy')]).toEqual([0, []]);
  });

  waitingTest.each([
    ['the same file', { '1-a.js': migration(COPY + SWAP) }],
    ['the file before', { '1-a.js': migration(COPY), '2-b.js': migration(SWAP) }],
    [
      'the file before, and another change',
      { '1-a.js': migration(COPY), '2-b.js': migration(send('ALTER TABLE users ADD age int') + SWAP) },
    ],
  ])('a swap that gives up its wait after a copy in %s is not retried until a person accepts it', async (_, files) => {
    const app = await appWith(engine, USERS, files);
    const report = await holding(app, 'SELECT * FROM users');
    expect(await app.run('', { ...SHORT_TRIES, MIGRATE_DDL_RETRY_FOR: '100ms' })).toExit(6);
    await report.query("INSERT INTO users VALUES (3, 'c'); COMMIT");

    expect(await app.run()).toExit(6);
    const resumed = await app.run('up --resume');
    expect([resumed.code, resumed.error.remedy]).toEqual([6, expect.stringContaining('--accept-stale')]);
    expect(await app.values('SELECT id FROM users ORDER BY id')).toEqual([1, 2, 3]);
    expect(await app.run('up --resume --accept-stale')).toExit(0);
  });

  waitingTest("an application that reads a JSON value and saves it keeps the file's change to it", async () => {
    const changed = engine.isPostgres ? `data::jsonb || '{"migrated": 1}'` : "JSON_SET(data, '$.migrated', 1)";
    const app = await appWith(
      engine,
      `${USERS}; CREATE TABLE settings (data text); INSERT INTO settings VALUES ('{}')`,
      {
        '1-a.js': migration(send(`UPDATE settings SET data = ${changed}`, "UPDATE users SET name = 'x' WHERE stall()")),
      },
    );
    const read = async () => JSON.parse(await app.values('SELECT data FROM settings'));
    const result = await runAround(app, async () => {
      await app.query(`UPDATE settings SET data = '${JSON.stringify({ ...(await read()), saved: 1 })}'`);
    });
    expect(result).toExit(0);
    expect(await read()).toEqual({ migrated: 1, saved: 1 });
  });
});

onPostgres((engine) => {
  waitingTest('the application sees a flag for dual writes during the backfill, and fills its own row', async () => {
    const setUp = `${USERS}; ALTER TABLE users ADD full_name varchar(30);
      CREATE TABLE flags (dual_write int); INSERT INTO flags VALUES (0)`;
    const app = await appWith(engine, setUp, {
      '1-a.js': migration(send('UPDATE flags SET dual_write = 1', 'UPDATE users SET full_name = name WHERE stall()')),
    });
    const result = await runAround(app, async () => {
      const [isDual] = await app.values('SELECT dual_write FROM flags');
      await app.query(`INSERT INTO users VALUES (0, 'z', ${isDual ? "'z'" : 'NULL'})`);
    });
    expect(result).toExit(0);
    expect(await app.values('SELECT full_name FROM users ORDER BY id')).toEqual(['z', 'a', 'b']);
  });

  waitingTest('a table that was closed with REVOKE refuses rows while it is copied', async () => {
    const app = await appWith(engine, `${USERS}; CREATE TABLE people (LIKE users)`);
    const { user } = await app.createRole();
    const copy = 'INSERT INTO people SELECT * FROM users WHERE stall()';
    app.add({ '1-a.js': migration(send(`REVOKE INSERT ON users FROM ${user}`, copy, 'DROP TABLE users')) });
    const application = await app.session();
    await application.query(`GRANT INSERT ON users TO ${user}; SET ROLE ${user}`);
    const result = await runAround(app, () =>
      expect(application.query("INSERT INTO users VALUES (3, 'c')")).rejects.toThrow('permission denied'),
    );
    expect(result).toExit(0);
    expect(await app.count('people')).toBe(2);
  });

  waitingTest.each([
    [
      'a partition',
      'CREATE TABLE events (kind text) PARTITION BY LIST (kind); CREATE TABLE refunds (kind text)',
      "ALTER TABLE events ATTACH PARTITION refunds FOR VALUES IN ('refund')",
    ],
    [
      "an enum's value",
      "CREATE TYPE kind AS ENUM ('sale'); CREATE TABLE events (kind kind)",
      "ALTER TYPE kind ADD VALUE 'refund'",
    ],
  ])('the application can use %s during the slow copy that follows it', async (_, setUp, change) => {
    const app = await appWith(engine, `${USERS}; ${setUp}`, {
      '1-a.js': migration(send(change, 'INSERT INTO orders SELECT id FROM users WHERE stall()')),
    });
    expect(await runAround(app, () => app.query("INSERT INTO events VALUES ('refund')"))).toExit(0);
    expect(await app.values('SELECT kind FROM events')).toEqual(['refund']);
  });
});

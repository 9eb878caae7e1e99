// The application's sessions have a limit on their waits, and no file here ends before the application has got through.
const { gate, migration, onBothEngines, onPostgres, proxyFor, until, waitingTest } = require('../../support');
const traffic = require('../../support/traffic');

const { ADD_COLUMN, appWith, holding, impatientSession, pause, rowsUpTo, runAround, send, SHORT_TRIES, USERS } =
  traffic;
const IS_OPEN = "require('fs').existsSync('gate.open')";
const REACH = "require('fs').appendFileSync('gate.reached', 'x');";
/** For a wait that may rightly last half a second, which a loaded machine can stretch. */
const PATIENT_SECONDS = 10;

onBothEngines((engine) => {
  waitingTest('a row that a long loop of updates has passed can be written', async () => {
    const loop = `for (let id = 1; id <= 90; id++) {
      const seconds = id > 35 && !${IS_OPEN} ? 0.1 : 0;
      await sql(\`UPDATE items SET n = 1 WHERE id = \${id} AND ${engine.sleepFor('${seconds}')} IS NOT NULL\`);
      if (id === 36) ${REACH}
    }`;
    const setUp = `CREATE TABLE items (id int PRIMARY KEY, n int); INSERT INTO items (id) VALUES ${rowsUpTo(90)}`;
    const app = await appWith(engine, setUp, { '1-a.js': migration(loop) });
    const application = await impatientSession(app);
    const runner = app.start();
    await app.reached();
    await application.query('UPDATE items SET n = n + 1 WHERE id = 35');
    app.open();
    expect(await runner.done).toExit(0);
    expect(await app.values('SELECT n FROM items WHERE id IN (35, 90) ORDER BY id')).toEqual([2, 1]);
  });

  waitingTest('an ALTER steps out of the queue even if its column is named lock_timeout', async () => {
    const app = await appWith(engine, USERS, {
      '1-a.js': migration(send('ALTER TABLE users ADD COLUMN lock_timeout int')),
    });
    const [report, reader] = [await holding(app, 'SELECT * FROM users'), await impatientSession(app, PATIENT_SECONDS)];
    const runner = app.start('', SHORT_TRIES);
    await app.untilRunning('ADD COLUMN lock_timeout');
    await reader.query('SELECT * FROM users');
    await runner.logged('table.busy', { retrying: 'statement' });
    await report.query('COMMIT');
    expect(await runner.done).toExit(0);
    expect(await app.columns('users')).toContain('lock_timeout');
  });
});

onPostgres((engine) => {
  waitingTest('a reader gets through during a backfill behind a proxy that drops cancel requests', async () => {
    const [CANCEL_REQUEST, BACKEND_KEY] = ['\0\0\0\x10\x04\xd2\x16\x2e', /K\0\0\0\f.{8}/s];
    const app = await appWith(engine, USERS, {
      '1-a.js': migration(ADD_COLUMN + send('UPDATE users SET n = 1 WHERE stall()')),
    });
    const proxy = await proxyFor(app, {
      editRequest: (text) => (text.startsWith(CANCEL_REQUEST) ? '' : text),
      editAnswer: (text) => text.replace(BACKEND_KEY, ''),
      onRequest: (link, data) => data.toString('latin1').startsWith(CANCEL_REQUEST) && link.destroy(),
    });
    const reader = await impatientSession(app);
    expect(await runAround(app, () => reader.query('SELECT * FROM users'), proxy.readableEnv)).toExit(0);
    expect(await app.values('SELECT n FROM users')).toEqual([1, 1]);
  });

  waitingTest.each([
    ['CREATE OR REPLACE VIEW names AS SELECT name, id FROM users', 'SELECT id FROM names'],
    ['ALTER SEQUENCE tickets RESTART WITH 100', "SELECT nextval('tickets')"],
    ['SELECT * FROM users FOR UPDATE', "UPDATE users SET name = 'x'"],
  ])('the locks of %s are not held during the slow copy that follows it', async (first, use) => {
    const app = await appWith(
      engine,
      `${USERS}; CREATE VIEW names AS SELECT name FROM users; CREATE SEQUENCE tickets`,
      {
        '1-a.js': migration(send(first, 'INSERT INTO orders SELECT id FROM users WHERE stall()')),
      },
    );
    const application = await impatientSession(app);
    expect(await runAround(app, () => application.query(use))).toExit(0);
    expect(await app.count('orders')).toBe(2);
  });

  waitingTest("a paced backfill of a new table does not hold up the older table's trigger that feeds it", async () => {
    const upsert = (id) => `INSERT INTO mirror VALUES (${id}) ON CONFLICT (id) DO UPDATE SET id = excluded.id`;
    const prepare = send(
      'CREATE TABLE mirror (id int PRIMARY KEY)',
      `CREATE FUNCTION feed() RETURNS trigger LANGUAGE plpgsql AS $f$ BEGIN ${upsert('NEW.id')}; RETURN NEW; END $f$`,
      'CREATE TRIGGER feed AFTER INSERT ON orders FOR EACH ROW EXECUTE FUNCTION feed()',
    );
    const backfill = `for (let id = 1; !${IS_OPEN}; id++) { await sql(\`${upsert('${id}')}\`); ${REACH} ${pause(50)} }`;
    const app = await appWith(engine, USERS, { '1-a.js': migration(prepare + backfill) });
    const application = await impatientSession(app, PATIENT_SECONDS);
    const runner = app.start();
    await app.reached();
    await application.query('INSERT INTO orders VALUES (1)');

    // Once the table can be seen, the backfill's later rows must not stay locked either.
    const seen = await app.count('mirror');
    await until(async () => (await app.count('mirror')) > seen);
    await application.query(`INSERT INTO orders VALUES (${seen + 2})`);
    app.open();
    expect(await runner.done).toExit(0);
    expect(await app.count('orders')).toBe(2);
  });

  waitingTest('a file that pauses after an ALTER commits it, though nobody is seen to wait', async () => {
    const app = await appWith(engine, USERS, { '1-a.js': migration(ADD_COLUMN + gate()) });
    const runner = app.start();
    await runner.logged('transaction.ended');
    await until(async () => (await app.columns('users')).includes('n'));
    app.open();
    expect((await runner.done).all('migration.applied')).toMatchObject([{ atomic: false }]);
  });

  waitingTest('a block behind a held table has the same limits with two dashes in a string as without', async () => {
    async function outcomeWith(notice) {
      const app = await appWith(engine, USERS, {
        '1-a.js': migration(send(`DO $$ BEGIN RAISE NOTICE '${notice}'; ALTER TABLE users ADD n int; END $$`)),
      });
      // The report ends by itself, so a block that has no limit succeeds and does not hang.
      await holding(app, "SET idle_in_transaction_session_timeout = '20s'; SELECT * FROM users");
      const { code, all } = await app.run('', { ...SHORT_TRIES, MIGRATE_DDL_RETRY_FOR: '1500ms' });
      return { code, stepsOut: all('table.busy').length > 0 };
    }
    const [plain, dashed] = await Promise.all([outcomeWith('start'), outcomeWith('-- start')]);
    expect(plain.code).toBe(4);
    expect(dashed).toEqual(plain);
  });
});

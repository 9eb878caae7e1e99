// Exit 1 promises that a failed file left nothing behind. Anything else is exit 6, with a mark.
const { create, migration, onBothEngines, onMysql, onPostgres, queryOnce, waitingTest } = require('../../support');
const { loose } = require('../../support/half-applied');
const traffic = require('../../support/traffic');

const { ADD_COLUMN, appWith, FAIL, pause, runAround, send, USERS } = traffic;
const HELD = 'transaction: true';

onBothEngines((engine) => {
  waitingTest.each([
    ['transaction: true', HELD, {}],
    ['MIGRATE_TRANSACTION=always', '', { MIGRATE_TRANSACTION: 'always' }],
  ])('a file with a connection of its own is marked, and is not resumed, even under %s', async (_, extra, env) => {
    const multiply = `const own = new (require('sequelize'))(process.env.DATABASE_URL, { logging: false });
      await own.query('UPDATE prices SET n = n * 100'); await own.close();`;
    const app = await appWith(engine, 'CREATE TABLE prices (n int); INSERT INTO prices VALUES (1)', {
      '1-a.js': migration(multiply + FAIL, '', extra),
    });
    app.linkPackages();
    expect(await app.run('', env)).toExit(6);

    app.add({ '1-a.js': migration(multiply, '', extra) });
    expect(await app.run('', env)).toExit(6);
    const resumed = await app.run('up --resume', env);
    expect(resumed).toExit(6);
    expect(resumed.error.remedy).toMatch(/cannot be resumed: .* a connection of its own/);
    expect(await app.values('SELECT n FROM prices')).toEqual([100]);
  });

  waitingTest('a condition that reads "AND chain" does not end the transaction of a file', async () => {
    const setUp = "CREATE TABLE wallets (id int, chain text, n int); INSERT INTO wallets VALUES (1, 'eth', 0)";
    const app = await appWith(engine, setUp, {
      '1-a.js': migration(send("UPDATE wallets SET n = 1 WHERE id = 1 AND chain = 'eth'") + FAIL, '', HELD),
    });
    expect(await app.run()).toExit(1);
    expect(await app.values('SELECT n FROM wallets')).toEqual([0]);
  });
});

onPostgres((engine) => {
  waitingTest('a file that makes a replication slot and fails is marked, since no rollback removes one', async () => {
    const app = await engine.app();
    const slot = `FROM pg_replication_slots WHERE slot_name = '${app.database}'`;
    app.cleanups.push(() => queryOnce(engine.server, `SELECT pg_drop_replication_slot(slot_name) ${slot}`));
    app.add({ '1-a.js': migration(send(`SELECT pg_create_physical_replication_slot('${app.database}')`) + FAIL) });
    expect(await app.run()).toExit(6);
    expect(await app.values(`SELECT slot_name ${slot}`)).toEqual([app.database]);
  });

  waitingTest("a call of the project's function counts as a change, though a harmless one has its name", async () => {
    const setUp = `CREATE SCHEMA audit; CREATE TABLE audit.entries (line text);
      CREATE FUNCTION audit.format(line text) RETURNS void LANGUAGE sql AS 'INSERT INTO audit.entries VALUES (line)'`;
    const app = await appWith(engine, setUp, { '1-a.js': loose(send("SELECT audit.format('x')") + FAIL) });
    expect(await app.run()).toExit(6);
    expect(await app.count('audit.entries')).toBe(1);
  });

  waitingTest('a variable named global does not cost a file its transaction', async () => {
    const body = `const rows = [{ global: 1 }]; rows.map(({ global }) => global); ${create('a')} ${FAIL}`;
    const app = await engine.app({ '1-a.js': migration(body) });
    expect(await app.run()).toExit(1);
    expect(await app.tables()).toEqual([]);
  });

  waitingTest('a misspelt column in an UPDATE is found while the ALTER before it can be rolled back', async () => {
    const app = await appWith(engine, USERS, { '1-a.js': migration(ADD_COLUMN + send('UPDATE users SET m = 1')) });
    const result = await app.run();
    expect(result).toExit(1);
    expect(result.error.msg).toContain('column "m"');
    expect([await app.columns('users'), await app.states()]).toEqual([['id', 'name'], { '1-a.js': 'pending' }]);
  });

  const SLOW_FAILURE = ['ALTER TABLE users ADD n int', 'UPDATE users SET n = 1 WHERE stall()', 'SELECT 1 / 0'];
  waitingTest.each([
    ['a SQL file', { '1-a.sql': SLOW_FAILURE.join(';\n') }, {}],
    ['a file with transaction: true', { '1-a.js': migration(send(...SLOW_FAILURE), '', HELD) }, {}],
    [
      'a file under MIGRATE_TRANSACTION=always',
      { '1-a.js': migration(send(...SLOW_FAILURE)) },
      { MIGRATE_TRANSACTION: 'always' },
    ],
  ])('%s is one transaction to its end, whoever waits for it', async (_, files, env) => {
    const app = await appWith(engine, USERS, files);
    const reader = await app.session();
    const read = () => expect(reader.query('SET lock_timeout = 1200; TABLE users')).rejects.toThrow('lock timeout');
    const result = await runAround(app, read, env);
    expect(result).toExit(1);
    expect([await app.columns('users'), result.all('transaction.ended')]).toEqual([['id', 'name'], []]);
  });

  const SLOW_FILES = {
    '1-users.js': migration(create('users')),
    '2-a.js': migration(ADD_COLUMN + pause(700) + send('SELECT pg_sleep(0.7)') + create('a') + FAIL),
  };

  waitingTest('a slow file stays atomic in a database that had no tables when the run began', async () => {
    const app = await engine.app(SLOW_FILES);
    expect(await app.run()).toExit(1);
    expect([await app.tables(), await app.columns('users')]).toEqual([['users'], ['id']]);
  });

  waitingTest('the same file commits early, and is marked, in a database that had one', async () => {
    const app = await appWith(engine, 'CREATE TABLE orders (id int)', SLOW_FILES);
    const result = await app.run();
    expect(result).toExit(6);
    expect(result.all('transaction.ended')).toContainEqual(expect.objectContaining({ migration: '2-a.js' }));
    expect(await app.columns('users')).toEqual(['id', 'n']);
  });
});

onMysql((engine) => {
  waitingTest('a first INSERT that is too big for the server leaves no mark', async () => {
    const app = await appWith(engine, 'CREATE TABLE notes (body longtext)');
    const [limit] = await app.values('SELECT @@max_allowed_packet');
    app.add({ '1-a.js': migration(`await sql("INSERT INTO notes VALUES ('" + 'x'.repeat(${limit}) + "')");`) });
    expect(await app.run()).toExit(1);
    expect([await app.count('notes'), await app.states()]).toEqual([0, { '1-a.js': 'pending' }]);
  });
});

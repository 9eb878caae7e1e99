// Each file here can end only once the application has got through, so none of this depends on a clock.
const { gate, migration, onPostgres, until, waitingTest } = require('../../support');

const ADD_COLUMN = `await q.addColumn('users', 'n', S.INTEGER);`;
const SET_UP = `
  CREATE TABLE users (id int); CREATE TABLE orders (id int); CREATE TABLE go (id int);
  INSERT INTO users VALUES (1), (2);
  CREATE FUNCTION slow() RETURNS boolean LANGUAGE plpgsql AS $$
    BEGIN WHILE NOT EXISTS (SELECT FROM go) LOOP PERFORM pg_sleep(0.02); END LOOP; RETURN true; END $$`;
const SLOW_UPDATE = `await sql('UPDATE users SET n = 1 WHERE slow()');`;

onPostgres((engine) => {
  async function appWith(files) {
    const app = await engine.app(files);
    await app.query(SET_UP);
    return app;
  }

  waitingTest.each([
    ['a slow UPDATE', { '1-a.js': migration(ADD_COLUMN + SLOW_UPDATE) }, 'slow()', false],
    [
      'a slow validation',
      {
        '1-a.js': migration(
          `await sql('ALTER TABLE users ADD n int'); await sql('ALTER TABLE users VALIDATE CONSTRAINT c');`,
        ),
      },
      'VALIDATE',
      true,
    ],
  ])('a reader is not kept waiting by an ALTER before %s', async (_, files, running, cancelled) => {
    const app = await appWith(files);
    if (cancelled) await app.query('ALTER TABLE users ADD CONSTRAINT c CHECK (slow()) NOT VALID');
    const runner = app.start();
    await app.untilRunning(running);
    await app.query('SELECT * FROM users; INSERT INTO go VALUES (1)');
    const result = await runner.done;
    expect(result).toExit(0);
    expect(result.all('transaction.ended')).toMatchObject([{ cancelled }]);
  });

  waitingTest('a writer gets through in the pause between two batches, and the mark stands by then', async () => {
    const batch = (id) => `await sql('UPDATE users SET id = id * 10 WHERE id = ${id}');`;
    const app = await appWith({ '1-a.js': migration(batch(1) + gate() + batch(2)) });
    const runner = app.start();
    await app.reached();
    await app.query('UPDATE users SET id = id + 1 WHERE id <> 2');
    expect(await app.states()).toEqual({ '1-a.js': 'running' });
    app.open();
    expect((await runner.done).all('transaction.ended')).toMatchObject([{ cancelled: false }]);
    expect(await app.values('SELECT id FROM users ORDER BY id')).toEqual([11, 20]);
  });

  waitingTest('an application that takes its locks in the other order is no deadlock victim', async () => {
    const app = await appWith({ '1-a.js': migration(`${ADD_COLUMN} await q.addColumn('orders', 'n', S.INTEGER);`) });
    const application = await app.session();
    await application.query('BEGIN; INSERT INTO orders VALUES (1)');
    const runner = app.start();
    await app.untilRunning('ALTER TABLE%orders');
    await application.query('SELECT * FROM users; COMMIT');
    expect(await runner.done).toExit(0);
    expect([await app.count('orders'), await app.columns('orders')]).toEqual([1, ['id', 'n']]);
  });

  waitingTest(
    "the first rows of a new table get the first ids, though the application holds their parent's row",
    async () => {
      const child = 'CREATE TABLE child (id serial, user_id int REFERENCES users)';
      const app = await appWith({
        '1-a.js': migration(`await sql('${child}'); await sql('INSERT INTO child (user_id) VALUES (1)');`),
      });
      await app.query('ALTER TABLE users ADD PRIMARY KEY (id)');
      const application = await app.session();
      await application.query('BEGIN; SELECT FROM users WHERE id = 1 FOR UPDATE');
      const runner = app.start();
      await runner.logged('transaction.ended');
      await application.query('UPDATE users SET id = id WHERE id = 2; COMMIT');
      expect(await runner.done).toExit(0);
      expect(await app.values('SELECT id FROM child')).toEqual([1]);
    },
  );

  waitingTest.each([
    ['of its own', (body) => migration(`await sql('BEGIN'); ${body} await sql('COMMIT');`)],
    ['that it asked for', (body) => migration(body, '', 'transaction: true')],
  ])('a file that holds one table in a transaction %s keeps its place for the next', async (_, file) => {
    const app = await appWith({ '1-a.js': file(`${ADD_COLUMN} await q.addColumn('orders', 'n', S.INTEGER);`) });
    const [report, application] = [await app.session(), await app.session()];
    await report.query('BEGIN; SELECT * FROM orders');
    const runner = app.start('', { MIGRATE_DDL_LOCK_TIMEOUT: '100ms' });
    await app.untilRunning('ALTER TABLE%orders');
    // Had the file stepped out, this would take the one table and wait for the other, which is a deadlock.
    const joining = application.query('SELECT * FROM orders, users');
    await runner.logged('statement.waiting');
    await Promise.all([report.query('COMMIT'), joining]);
    const result = await runner.done;
    expect([result.code, result.all('table.busy')]).toEqual([0, []]);
  });

  test('a new table that is filled, and that an older one then refers to, is atomic', async () => {
    const roles = `await sql('CREATE TABLE roles (id int PRIMARY KEY)'); await sql('INSERT INTO roles VALUES (1)');`;
    const app = await appWith({
      '1-a.js': migration(`${roles} await sql('ALTER TABLE users ADD role int REFERENCES roles');`),
    });
    expect((await app.run('', {}, { sharedTransaction: 60_000 })).all('migration.applied')).toMatchObject([
      { atomic: true },
    ]);
  });

  waitingTest('a slow file commits early even with nobody waiting', async () => {
    const app = await appWith({
      '1-a.js': migration(`${ADD_COLUMN} await sql('SELECT pg_sleep(1.5)'); throw new Error('boom');`),
    });
    expect(await app.run()).toExit(6);
    expect(await app.columns('users')).toEqual(['id', 'n']);
  });

  waitingTest(
    "under a short lock_timeout of the database's there is no transaction, and under its own there is",
    async () => {
      const app = await appWith({ '1-a.js': migration(`${ADD_COLUMN} throw new Error('boom');`) });
      await app.query(`ALTER ROLE CURRENT_USER IN DATABASE ${app.database} SET lock_timeout = 900`);
      expect(await app.run()).toExit(1);

      await app.query(`ALTER ROLE CURRENT_USER IN DATABASE ${app.database} RESET lock_timeout;
      ALTER DATABASE ${app.database} SET lock_timeout = 900`);
      app.add({ '1-a.js': migration(ADD_COLUMN + gate()) });
      app.start();
      await app.reached();
      await app.query('SET lock_timeout = 1; SELECT n FROM users');
    },
  );

  waitingTest('it commits early under a role that the login sets', async () => {
    const app = await appWith({ '1-a.js': migration(`await sql('UPDATE users SET id = 3'); ${gate()}`) });
    const [owner, deployer] = [await app.createRole(), await app.createRole()];
    await app.query(`GRANT ${owner.user} TO ${deployer.user}; ALTER ROLE ${deployer.user} SET role = ${owner.user};
      ALTER DATABASE ${app.database} OWNER TO ${owner.user}; ALTER TABLE users OWNER TO ${owner.user}`);
    const runner = app.start('', deployer.env);
    await app.reached();
    await app.query('UPDATE users SET id = 4');
    app.open();
    expect(await runner.done).toExit(0);
  });

  waitingTest('a role with no second connection commits early all the same', async () => {
    const app = await appWith({ '1-a.js': migration(ADD_COLUMN + SLOW_UPDATE) });
    const { user, env } = await app.createRole();
    await app.query(`ALTER ROLE ${user} CONNECTION LIMIT 1; ALTER DATABASE ${app.database} OWNER TO ${user};
      ALTER TABLE users OWNER TO ${user}; GRANT SELECT ON go TO ${user}`);
    const runner = app.start('', env);
    await runner.logged('transaction.ended');
    await app.query('SELECT * FROM users; INSERT INTO go VALUES (1)');
    expect(await runner.done).toExit(0);
  });

  waitingTest.each([
    ['transaction: true', 'transaction: true', {}],
    ['MIGRATE_TRANSACTION=always', '', { MIGRATE_TRANSACTION: 'always' }],
  ])('%s holds its locks to the end', async (_, extra, env) => {
    const app = await appWith({ '1-a.js': migration(ADD_COLUMN + SLOW_UPDATE, '', extra) });
    const runner = app.start('', env);
    await app.untilRunning('slow()');
    await expect((await app.session()).query('SET lock_timeout = 1200; SELECT * FROM users')).rejects.toThrow(
      /lock timeout/,
    );
    await app.query('INSERT INTO go VALUES (1)');
    expect((await runner.done).all('migration.applied')).toMatchObject([{ atomic: true }]);
  });

  waitingTest('a file that polls for the answer to its own work gets it', async () => {
    const poll = `while (!(await sql('SELECT * FROM go'))[0].length) await new Promise((resolve) => setTimeout(resolve, 50));`;
    const app = await appWith({ '1-a.js': migration(`await sql('INSERT INTO orders VALUES (1)'); ${poll}`) });
    const runner = app.start();
    await until(() => app.count('orders'));
    await app.query('INSERT INTO go VALUES (1)');
    expect(await runner.done).toExit(0);
  });

  waitingTest.each([
    ['a plain file', ADD_COLUMN],
    ['one with a setting', `await sql('SET search_path = public'); ${ADD_COLUMN}`],
    ['one transaction of its own', `await sql('BEGIN'); ${ADD_COLUMN} await sql('COMMIT');`],
  ])('nor is the application kept waiting while %s waits to write the history', async (_, body) => {
    const app = await appWith({ '1-a.js': migration(gate() + body) });
    const runner = app.start();
    await app.reached();
    const holder = await app.session();
    await holder.query('BEGIN; LOCK "SequelizeMeta" IN SHARE MODE');
    app.open();
    await runner.logged('table.busy');
    await app.query('SELECT n FROM users');
    await holder.query('COMMIT');
    expect(await runner.done).toExit(0);
    expect(await app.states()).toEqual({ '1-a.js': 'applied' });
  });

  waitingTest('a history that is locked at the start is waited for', async () => {
    const app = await appWith({ '1-a.js': migration(''), '2-b.js': migration(ADD_COLUMN) });
    await app.run('up --step 1');
    const holder = await app.session();
    await holder.query('BEGIN; LOCK "SequelizeMeta" IN SHARE MODE');
    const runner = app.start();
    await runner.logged('table.busy');
    await holder.query('COMMIT');
    expect((await runner.done).summary).toMatchObject({ exitCode: 0, applied: ['2-b.js'] });
  });
});

// Each of these files gives this result under sequelize-cli, where every query commits by itself.
const { existsSync, readFileSync } = require('node:fs');
const { join } = require('node:path');
const { migration, onBothEngines, onPostgres, table, until, waitingTest } = require('../../support');
const traffic = require('../../support/traffic');

const { ADD_COLUMN, appWith, holding, pause, rowsUpTo, runAround, send, SHORT_TRIES, USERS } = traffic;

const ADD_TO_EVERY_TABLE = {
  postgres: [
    `DO $$ DECLARE t record; BEGIN
      FOR t IN SELECT * FROM pg_tables
        WHERE schemaname NOT IN ('pg_catalog', 'information_schema') AND tablename <> 'SequelizeMeta'
      LOOP EXECUTE format('ALTER TABLE %I.%I ADD tenant int NOT NULL', t.schemaname, t.tablename); END LOOP;
    END $$`,
  ],
  mysql: [
    `CREATE PROCEDURE add_tenant() BEGIN
      DECLARE found_name text;
      DECLARE found_names CURSOR FOR SELECT table_name FROM information_schema.tables
        WHERE table_schema = DATABASE() AND table_name <> 'SequelizeMeta';
      DECLARE EXIT HANDLER FOR NOT FOUND BEGIN END;
      OPEN found_names;
      LOOP
        FETCH found_names INTO found_name;
        SET @change = CONCAT('ALTER TABLE ', found_name, ' ADD tenant int NOT NULL');
        PREPARE one FROM @change;
        EXECUTE one;
      END LOOP;
    END`,
    'CALL add_tenant()',
  ],
};

onBothEngines((engine) => {
  waitingTest('a loop that moves files and meets a held row leaves every path matching its file', async () => {
    const loop = `const fs = require('fs');
      for (let id = 1; id <= 50; id++) {
        if (!fs.existsSync('old/' + id)) continue;
        fs.renameSync('old/' + id, 'new/' + id);
        await q.bulkUpdate('uploads', { path: 'new/' + id }, { id });
      }`;
    const setUp = `CREATE TABLE uploads (id int PRIMARY KEY, path text); INSERT INTO uploads (id) VALUES ${rowsUpTo(50)};
      UPDATE uploads SET path = CONCAT('old/', id)`;
    const app = await appWith(engine, setUp, { '1-a.js': migration(loop) });
    const paths = () => app.values('SELECT path FROM uploads ORDER BY id');
    for (const path of [...(await paths()), 'new/.keep']) app.write({ [path]: '' });

    const application = await holding(app, 'SELECT * FROM uploads WHERE id = 40 FOR UPDATE');
    const runner = app.start();
    await until(() => existsSync(join(app.dir, 'new/40')));
    await application.query('SELECT * FROM uploads WHERE id = 1 FOR UPDATE; COMMIT');
    expect(await runner.done).toExit(0);
    expect((await paths()).filter((path) => !path.startsWith('new/') || !existsSync(join(app.dir, path)))).toEqual([]);
  });

  waitingTest("a file's JavaScript runs once, though its second table is busy", async () => {
    const app = await appWith(engine, USERS, {
      '1-a.js': migration(
        `require('fs').appendFileSync('calls', 'x'); await q.addColumn('orders', 'n', S.INTEGER); ${ADD_COLUMN}`,
      ),
    });
    const report = await holding(app, 'SELECT * FROM users');
    const runner = app.start('', SHORT_TRIES);
    const busy = await runner.logged('table.busy');
    await report.query('COMMIT');
    expect(await runner.done).toExit(0);
    expect([readFileSync(join(app.dir, 'calls'), 'utf8'), busy.retrying]).toEqual(['x', 'statement']);
  });

  waitingTest('a routine can add a required column to every table but SequelizeMeta', async () => {
    const app = await appWith(engine, 'CREATE TABLE orders (id int)', {
      '1-a.js': table('a'),
      '2-b.js': migration(send(...ADD_TO_EVERY_TABLE[engine.dialect])),
      '3-c.js': table('c'),
    });
    expect(await app.run()).toExit(0);
    expect(await app.columns('orders')).toEqual(['id', 'tenant']);
    expect(await app.history()).toEqual(['1-a.js', '2-b.js', '3-c.js']);
  });
});

onPostgres((engine) => {
  waitingTest("a new table's ids start at 1, though a reader arrives during the copy into it", async () => {
    const copy = send(
      'CREATE TABLE people (id serial, name text)',
      'INSERT INTO people (name) SELECT name FROM users WHERE id = 1 OR stall()',
    );
    const app = await appWith(engine, USERS, { '1-a.js': migration(ADD_COLUMN + copy) });
    expect(await runAround(app, () => app.query('SELECT * FROM users'))).toExit(0);
    expect(await app.values('SELECT id FROM people ORDER BY id')).toEqual([1, 2]);
  });

  waitingTest('so do those from a block that inserts and commits', async () => {
    const block = send(
      'CREATE TABLE people (id serial)',
      'DO $$ BEGIN FOR i IN 1..2 LOOP INSERT INTO people DEFAULT VALUES; COMMIT; END LOOP; END $$',
    );
    const app = await appWith(engine, USERS, { '1-a.js': migration(ADD_COLUMN + block) });
    expect(await app.run()).toExit(0);
    expect(await app.values('SELECT id FROM people ORDER BY id')).toEqual([1, 2]);
  });

  waitingTest('rows that are stamped with now() are not older than a time which the file took before', async () => {
    const sweep = `await q.addColumn('users', 'seen', { type: S.DATE, defaultValue: '2020-01-01' }); ${pause(20)}
      const started = new Date();
      await sql('UPDATE users SET seen = now() WHERE id = 1');
      await q.bulkDelete('users', { seen: { [S.Op.lt]: started } });`;
    const app = await appWith(engine, USERS, { '1-a.js': migration(sweep) });
    expect(await app.run()).toExit(0);
    expect(await app.values('SELECT id FROM users')).toEqual([1]);
  });

  waitingTest.each([['now()'], ['DEFAULT']])(
    'a trigger that inserts %s through EXECUTE gets another time for each UPDATE',
    async (time) => {
      const setUp = `${USERS}; CREATE TABLE users_versions (id int, at timestamptz DEFAULT now(), PRIMARY KEY (id, at));
      CREATE FUNCTION keep() RETURNS trigger LANGUAGE plpgsql AS $$
        BEGIN
          EXECUTE format('INSERT INTO %I VALUES ($1, ${time})', TG_TABLE_NAME || '_versions') USING NEW.id;
          RETURN NEW;
        END $$;
      CREATE TRIGGER keep AFTER UPDATE ON users FOR EACH ROW EXECUTE FUNCTION keep()`;
      const app = await appWith(engine, setUp, {
        '1-a.js': migration(
          send("UPDATE users SET name = 'x' WHERE id = 1", "UPDATE users SET name = 'y' WHERE id = 1"),
        ),
      });
      expect(await app.run()).toExit(0);
      expect(await app.count('users_versions')).toBe(2);
    },
  );

  waitingTest('a file that polls pg_stat_activity sees a session go', async () => {
    const poll = `const workers = "SELECT pid FROM pg_stat_activity WHERE datname = current_database() AND application_name = 'worker'";
      while ((await sql(workers))[0].length) { require('fs').appendFileSync('gate.reached', 'x'); ${pause(20)} }`;
    // With no tables there is no time limit, which would end the transaction and with it the server's frozen view.
    const app = await engine.app({ '1-a.js': migration(send('CREATE TABLE a (id int)') + poll) });
    const worker = await app.session();
    await worker.query("SET application_name = 'worker'");
    const runner = app.start();
    await app.reached();
    await worker.query('RESET application_name');
    expect(await runner.done).toExit(0);
  });

  waitingTest(
    'a deferred key refuses one of three DELETEs, whose errors are caught, and the others are done',
    async () => {
      const setUp = `${USERS}; INSERT INTO users VALUES (3, 'c'); INSERT INTO orders VALUES (2);
      ALTER TABLE orders ADD FOREIGN KEY (id) REFERENCES users DEFERRABLE INITIALLY DEFERRED`;
      const app = await appWith(engine, setUp, {
        '1-a.js': migration(`for (const id of [1, 2, 3]) {
        await q.bulkDelete('users', { id }).catch(() => require('fs').appendFileSync('refused', String(id)));
      }`),
      });
      expect(await app.run()).toExit(0);
      expect(await app.values('SELECT id FROM users')).toEqual([2]);
      expect(readFileSync(join(app.dir, 'refused'), 'utf8')).toBe('2');
    },
  );

  waitingTest('the error for a misspelt column can be caught, and the work before it is kept', async () => {
    const fallBack = `try { ${send('UPDATE users SET m = 1')} } catch (error) {
      if (error.parent.code === '42703') ${send('UPDATE users SET n = 2')}
    }`;
    const app = await appWith(engine, USERS, { '1-a.js': migration(ADD_COLUMN + fallBack) });
    expect(await app.run()).toExit(0);
    expect(await app.values('SELECT n FROM users')).toEqual([2, 2]);
  });

  waitingTest('a slow ALTER that comes first in its file is sent once, though a reader waits for it', async () => {
    // A sequence keeps its count when a try is rolled back.
    const setUp = `${USERS}; CREATE SEQUENCE tries;
      CREATE FUNCTION count_try() RETURNS event_trigger LANGUAGE plpgsql AS $$
        BEGIN IF current_query() LIKE '%CONSTRAINT slow%' THEN PERFORM nextval('public.tries'); END IF; END $$;
      CREATE EVENT TRIGGER count_try ON ddl_command_start EXECUTE FUNCTION count_try()`;
    const app = await appWith(engine, setUp, {
      '1-a.js': migration(send('ALTER TABLE users ADD CONSTRAINT slow CHECK (pg_sleep(0.75) IS NOT NULL)')),
    });
    const tries = async () => Number(await app.values('SELECT last_value * is_called::int FROM tries'));
    const runner = app.start();
    await until(tries);
    await app.query('SELECT * FROM users');
    expect(await runner.done).toExit(0);
    expect(await tries()).toBe(1);
  });
});

// A file must not be able to tell that a commit is held back.
const { create, gate, migration, onPostgres, proxyFor, until } = require('../../support');

const FAIL = `throw new Error('boom');`;
const send = (...queries) => queries.map((text) => `await sql(${JSON.stringify(text)});`).join('\n');
const caught = (text) =>
  `await sql(${JSON.stringify(text)}).catch(({ original }) => sql("INSERT INTO seen (what) VALUES ('" + original.code + "')"));`;
const note = (expression) => `INSERT INTO seen (what) SELECT (${expression})::text`;
const noteTrigger = (kind, timing = '') => `
  CREATE FUNCTION fired() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN ${note('NEW.id')}; RETURN NEW; END $$;
  CREATE ${kind} fired AFTER INSERT ON a ${timing} FOR EACH ROW EXECUTE FUNCTION fired()`;
const DEFERRED = 'DEFERRABLE INITIALLY DEFERRED';
const CHILDREN = `CREATE TABLE b (id int REFERENCES a ${DEFERRED})`;

onPostgres((engine) => {
  async function appWith(setUp, files) {
    const app = await engine.app(files);
    await app.query(`CREATE TABLE a (id int PRIMARY KEY); CREATE TABLE seen (id serial, what text); ${setUp}`);
    return app;
  }
  const seenIn = (app) => app.values(`SELECT id || ':' || what FROM seen ORDER BY id`);

  test.each([
    [
      'SET LOCAL ends with its query',
      noteTrigger('TRIGGER'),
      send('SET LOCAL session_replication_role = replica; INSERT INTO a VALUES (1)', 'INSERT INTO a VALUES (2)'),
      ['1:2'],
    ],
    [
      'so does a local setting that a function makes',
      `CREATE FUNCTION inner_one() RETURNS text LANGUAGE sql AS $$ SELECT set_config('work_mem', '7MB', true) $$;
       CREATE FUNCTION outer_one() RETURNS text LANGUAGE sql AS 'SELECT inner_one()'`,
      send('SELECT outer_one()', note(`current_setting('work_mem')`)),
      ['1:4MB'],
    ],
    [
      'a name is not looked up on the search path of the query before',
      'CREATE SCHEMA tenant; CREATE TABLE tenant.b (id int)',
      send('SET LOCAL search_path = tenant; INSERT INTO b VALUES (1)', note('SELECT count(*) FROM tenant.b')),
      ['1:1'],
    ],
    [
      'what follows a long loop of inserts waits for the disk again',
      '',
      `for (let id = 0; id < 100; id++) await q.bulkInsert('a', [{ id }]);` +
        send(note(`current_setting('synchronous_commit')`)),
      ['1:on'],
    ],
    [
      'a deferred trigger has fired by the next query',
      noteTrigger('CONSTRAINT TRIGGER', DEFERRED),
      send('INSERT INTO a VALUES (5)', note('SELECT count(*) FROM seen')),
      ['1:5', '2:1'],
    ],
    [
      'a deferred constraint fails its own query, and still defers within the next',
      CHILDREN,
      caught('INSERT INTO b VALUES (1)') +
        send('INSERT INTO b VALUES (2); INSERT INTO a VALUES (2)', note('SELECT id FROM b')),
      ['1:23503', '2:2'],
    ],
    [
      'its own COMMIT fails on a deferred constraint',
      CHILDREN,
      send('BEGIN', 'INSERT INTO b VALUES (1)') + caught('COMMIT'),
      ['1:23503'],
    ],
    [
      'ON COMMIT has happened',
      '',
      send('CREATE TEMP TABLE t (id int) ON COMMIT DROP', note(`to_regclass('t') IS NULL`)),
      ['1:true'],
    ],
    [
      'a block that commits by batch runs once',
      '',
      send('INSERT INTO a VALUES (1)', `DO $$ BEGIN FOR i IN 1..2 LOOP ${note('i')}; COMMIT; END LOOP; END $$`),
      ['1:1', '2:2'],
    ],
    [
      'so does a procedure',
      `CREATE PROCEDURE batches() LANGUAGE plpgsql AS $$ BEGIN ${note('1')}; COMMIT; ${note('2')}; END $$`,
      send('CALL batches()'),
      ['1:1', '2:2'],
    ],
    [
      'a handler never meets an uncommitted enum value',
      `CREATE TYPE mood AS ENUM ('sad')`,
      send(
        `ALTER TYPE mood ADD VALUE 'glad'`,
        `DO $$ BEGIN PERFORM 'glad'::mood; ${note('1')}; EXCEPTION WHEN others THEN END $$`,
      ),
      ['1:1'],
    ],
    [
      'now() moves on',
      'CREATE TABLE times (at timestamptz)',
      send(
        'INSERT INTO times VALUES (now())',
        'INSERT INTO times VALUES (now())',
        note('SELECT count(DISTINCT at) FROM times'),
      ),
      ['1:2'],
    ],
    ...[
      ['a column with a longer name is given', '(at_least) VALUES (1)'],
      ['it is asked for', '(at) VALUES (DEFAULT)'],
    ].map(([when, row]) => [
      `so does a default of now(), where ${when}`,
      'CREATE TABLE times (at timestamptz DEFAULT now() PRIMARY KEY, at_least int)',
      send(`INSERT INTO times ${row}`, `INSERT INTO times ${row}`, note('SELECT count(*) FROM times')),
      ['1:2'],
    ]),
    ...[
      ['a default that calls a function', 'at timestamptz DEFAULT utc_now()', 'INSERT INTO "the-times" (n) VALUES (1)'],
      ["a domain's default", 'at stamp', 'INSERT INTO "the-times" (n) VALUES (1)'],
      ['the text NOW()', 'at timestamptz', `INSERT INTO "the-times" VALUES (1, 'NOW()')`],
      ['an UPDATE to the default', 'at timestamptz DEFAULT now()', 'UPDATE "the-times" SET at = DEFAULT WHERE n = 0'],
    ].map(([what, column, write]) => [
      `and ${what}`,
      `CREATE FUNCTION utc_now() RETURNS timestamptz LANGUAGE sql AS 'SELECT now()'; CREATE DOMAIN stamp AS timestamptz DEFAULT now();
       CREATE TABLE "the-times" (n int, ${column} UNIQUE); INSERT INTO "the-times" VALUES (0, NULL)`,
      send('INSERT INTO "the-times" VALUES (2, now())', write, note('SELECT count(at) FROM "the-times"')),
      ['1:2'],
    ]),
    [
      "and a default of the transaction's id",
      'CREATE TABLE ids (n int, id bigint DEFAULT txid_current() PRIMARY KEY)',
      send('INSERT INTO ids (n) VALUES (1)', 'INSERT INTO ids (n) VALUES (1)', note('SELECT count(*) FROM ids')),
      ['1:2'],
    ],
    ...[
      ['a query', '', 'UPDATE posts SET touched = now()'],
      [
        'a trigger',
        `CREATE FUNCTION touch() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN NEW.touched = now(); RETURN NEW; END';
         CREATE TRIGGER touch BEFORE UPDATE ON posts FOR EACH ROW EXECUTE FUNCTION touch()`,
        'UPDATE posts SET at = at',
      ],
      ['a new column', 'ALTER TABLE posts DROP touched', 'ALTER TABLE posts ADD touched timestamptz DEFAULT now()'],
    ].flatMap(([what, setUp, stamp]) =>
      [
        ["the file's Date", `await q.bulkInsert('posts', [{ at: new Date() }]);`],
        ['a slow step', send('SELECT pg_sleep(0.25)', 'INSERT INTO posts (at) VALUES (clock_timestamp())')],
      ].map(([after, insert]) => [
        `the now() that ${what} stores is not from before ${after}`,
        `CREATE TABLE posts (at timestamptz, touched timestamptz); ${setUp}`,
        send('INSERT INTO a VALUES (1)', 'SELECT pg_sleep(0.01)') +
          insert +
          send(stamp, note('SELECT touched >= at FROM posts')),
        ['1:true'],
      ]),
    ),
    ...[
      ['itself', 'INSERT INTO versions VALUES (NEW.id, now())'],
      ['through a default', 'INSERT INTO versions (id) VALUES (NEW.id)'],
      ['in dynamic SQL', `EXECUTE format('INSERT INTO %I VALUES ($1, $2)', 'versions') USING NEW.id, now()`],
    ].map(([how, insert]) => [
      `it also moves on for a trigger that keeps a row's versions, and stamps them ${how}`,
      `CREATE TABLE versions (id int, at timestamptz DEFAULT now(), PRIMARY KEY (id, at));
       CREATE FUNCTION keep() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN ${insert}; RETURN NEW; END $$;
       CREATE TRIGGER keep AFTER INSERT OR UPDATE ON a FOR EACH ROW EXECUTE FUNCTION keep()`,
      send('INSERT INTO a VALUES (1)', 'UPDATE a SET id = id', note('SELECT count(*) FROM versions')),
      ['1:2'],
    ]),
    ...[
      ['the query', '', `UPDATE posts SET touched = now(), live = at <= now()`],
      ['a check', 'ALTER TABLE posts ADD CHECK (at <= now())', 'UPDATE posts SET live = true'],
      [
        'a view',
        'CREATE VIEW due AS SELECT * FROM posts WHERE at <= now(); CREATE VIEW outer_one AS TABLE due',
        'UPDATE posts SET live = EXISTS (TABLE outer_one)',
      ],
    ].map(([where, setUp, update]) => [
      `now() in ${where} is not before a time that the file has taken`,
      `CREATE TABLE posts (at timestamptz, touched timestamptz, live boolean); ${setUp}`,
      `${send('INSERT INTO a VALUES (1)', 'SELECT pg_sleep(0.01)')} await q.bulkInsert('posts', [{ at: new Date() }]);
       ${send(update, note('SELECT live FROM posts'))}`,
      ['1:true'],
    ]),
    [
      'what precedes a ROLLBACK or a failure in one query goes with it',
      '',
      send('INSERT INTO a VALUES (1); ROLLBACK') +
        caught('INSERT INTO a VALUES (2); INSERT INTO a VALUES (2); COMMIT') +
        caught('BEGIN; nonsense; COMMIT') +
        send(note('SELECT count(*) FROM a')),
      ['1:23505', '2:42601', '3:0'],
    ],
  ])('%s', async (_, setUp, body, expected) => {
    const app = await appWith(setUp, { '1-a.js': migration(body) });
    expect(await app.run()).toExit(0);
    expect(await seenIn(app)).toEqual(expected);
  });

  test.each([
    [
      'a file that asks for the transaction',
      '1-a.js',
      (queries) => migration(send(...queries), '', 'transaction: true'),
    ],
    ['a SQL file', '1-a.sql', (queries) => queries.join(';\n')],
  ])('%s can count on it', async (_, name, write) => {
    const queries = [
      'INSERT INTO b VALUES (1)',
      'INSERT INTO a VALUES (1)',
      `SET LOCAL work_mem = '7MB'`,
      note(`current_setting('work_mem')`),
    ];
    const app = await appWith(CHILDREN, { [name]: write(queries) });
    expect((await app.run()).all('migration.applied')).toMatchObject([{ atomic: true }]);
    expect(await seenIn(app)).toEqual(['1:7MB']);
  });

  test.each([
    ['one odd query', send(`SET LOCAL work_mem = '7MB'; INSERT INTO a VALUES (2)`)],
    [
      'columns that are named like settings',
      send(
        'ALTER TABLE a ADD transaction_id int, ADD local int, ADD default_transaction_fee int',
        'CREATE TABLE b (local int)',
        'INSERT INTO b (local) VALUES (1)',
      ),
    ],
    ['uuid', `require('uuid').v4(); ${send('INSERT INTO a VALUES (1)')}`],
    ['a helper of constants', `require('../constants'); ${send('INSERT INTO a VALUES (1)')}`],
    ['a collator', `new Intl.Collator(); ${send('INSERT INTO a VALUES (1)')}`],
    ["a helper's class", `const { Money } = require('../constants'); new Money(); ${send('INSERT INTO a VALUES (1)')}`],
  ])('a file with %s is atomic', async (_, body) => {
    const app = await appWith('', { '1-a.js': migration(body + FAIL) });
    app.write({ 'constants.js': 'exports.Money = class {};' });
    app.linkPackages();
    expect((await app.run()).said).toMatch(/left nothing behind: boom/);
    expect(await app.count('a')).toBe(0);
  });

  test.each([
    ['a sequence that is set back is not left beside the rows that a rollback returns', '', 6, 0],
    ['a file that asks for a transaction keeps it, though it asks about it', 'transaction: true', 1, 1],
  ])('%s', async (_, extra, code, rows) => {
    const body =
      send('DELETE FROM seen', extra ? 'SELECT txid_current()' : `SELECT setval('seen_id_seq', 1, false)`) + FAIL;
    const app = await appWith(note('1'), { '1-a.js': migration(body, '', extra) });
    expect(await app.run()).toExit(code);
    expect(await app.count('seen')).toBe(rows);
    await app.query(note('2'));
  });

  test('the application uses a replaced trigger function before the backfill begins', async () => {
    const replace = `CREATE OR REPLACE FUNCTION fired() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN ${note("'new'")}; RETURN NEW; END $$`;
    const app = await appWith(noteTrigger('TRIGGER'), {
      '1-a.js': migration(send(replace, 'UPDATE a SET id = id') + gate()),
    });
    app.start();
    await app.reached();
    await app.query('INSERT INTO a VALUES (1)');
    expect(await seenIn(app)).toEqual(['1:new']);
  });

  test('a query beside its transaction does not queue behind one that is blocked', async () => {
    const body = `let update;
      await q.sequelize.transaction(async (transaction) => {
        await q.addColumn('a', 'n', S.INTEGER, { transaction });
        update = q.bulkUpdate('a', { n: 1 }, {});
        await q.describeTable('seen');
      });
      await update;`;
    expect(await (await appWith('', { '1-a.js': migration(body) })).run()).toExit(0);
  });

  test('a file that starts without a transaction says why, and how to get one', async () => {
    const app = await engine.app({ '1-a.js': migration(`require('net');`) });
    expect((await app.run()).all('transaction.skipped')[0].msg).toMatch(/imports net.*transaction: true/);
  });

  test("the server's table of locks does not overflow", async () => {
    const table = `'CREATE TABLE t' + i + ' (id serial PRIMARY KEY, a text UNIQUE, b text UNIQUE, c text UNIQUE)'`;
    const app = await engine.app({
      '1-a.js': migration(`for (let i = 0; i < 600; i++) await sql(${table}).catch(() => {});`),
    });
    expect((await app.run()).all('transaction.ended')[0].msg).toMatch(/60 changes/);
    expect(await app.tables()).toHaveLength(600);
  });

  test('a LATIN1 database takes the mark of a long statement', async () => {
    const columns = Array.from({ length: 60 }, (_, at) => `c${at} int`).join(', ');
    const files = { '1-a.js': migration(send(`CREATE TABLE a (${columns})`), '', 'transaction: false') };
    const app = await engine.app(files, { exists: false });
    expect(await app.run('--create-database --encoding LATIN1 --template template0 --collate C --ctype C')).toExit(0);
    expect(await app.columns('a')).toHaveLength(60);
  });

  test.each([
    [
      'a BEGIN of its own',
      send(
        'BEGIN ISOLATION LEVEL SERIALIZABLE',
        note(`current_setting('transaction_isolation') = 'serializable'`),
        'COMMIT',
      ),
    ],
    ['a concurrent build', send('CREATE INDEX CONCURRENTLY ON a (id)', note('true'))],
    [
      'its now()',
      `const at = new Date(Date.now() + 2); while (Date.now() < at); await sql("${note('now() >= $1::timestamptz')}", { bind: [at] });`,
    ],
  ])("one file's transaction does not show in the next, in %s", async (_, body) => {
    const app = await appWith('', { '1-a.js': migration(create('b')), '2-b.js': migration(body) });
    expect(await app.run()).toExit(0);
    expect(await seenIn(app)).toEqual(['1:true']);
  });

  test('our transaction is READ COMMITTED whatever the default', async () => {
    const app = await appWith('', {
      '1-a.js': migration(
        send('INSERT INTO a VALUES (1)') + gate() + send(note('SELECT count(*) FROM a')),
        '',
        'transaction: true',
      ),
    });
    await app.query(`ALTER DATABASE ${app.database} SET default_transaction_isolation = 'repeatable read'`);
    const runner = app.start();
    await app.reached();
    await app.query('INSERT INTO a VALUES (2)');
    app.open();
    expect(await runner.done).toExit(0);
    expect(await seenIn(app)).toEqual(['1:2']);
  });

  const ownTransaction = `await q.sequelize.transaction((transaction) => sql('INSERT INTO a VALUES (1)', { transaction }));`;

  test('a file that takes its time after its own COMMIT has committed, with the mark', async () => {
    const app = await appWith('', { '1-a.js': migration(ownTransaction + gate()) });
    const runner = app.start();
    await until(() => app.count('a'));
    expect(await app.states()).toEqual({ '1-a.js': 'running' });
    app.open();
    expect(await runner.done).toExit(0);
  });

  test('a cursor and a COPY work on a connection that the file asks for', async () => {
    const body = `${send('INSERT INTO a VALUES (1)')}
      const { connectionManager } = q.sequelize;
      const connection = await connectionManager.getConnection();
      await require('stream/promises').pipeline(['2\\n3\\n'], connection.query(require('pg-copy-streams').from('COPY a FROM STDIN')));
      const cursor = connection.query(new (require('pg-cursor'))('SELECT id FROM a ORDER BY id'));
      for (let rows; (rows = await cursor.read(2)).length; ) await q.bulkInsert('seen', rows.map(({ id }) => ({ what: id })));
      await cursor.close();
      connectionManager.releaseConnection(connection);`;
    const app = await appWith('', { '1-a.js': migration(body) });
    app.linkPackages();
    expect(await app.run()).toExit(0);
    expect(await seenIn(app)).toEqual(['1:1', '2:2', '3:3']);
  });

  describe('a concurrent index build', () => {
    const DUPLICATES = `INSERT INTO seen (what) VALUES ('x'), ('x')`;
    const UNIQUE = 'CREATE UNIQUE INDEX CONCURRENTLY IF NOT EXISTS "I" ON seen (what)';
    const indexesIn = (app) => app.values(`SELECT indisvalid FROM pg_index WHERE indrelid = 'seen'::regclass`);

    test.each([
      ['on duplicates', '', `await q.addIndex('seen', ['what'], { unique: true, concurrently: true });`],
      ['with no name', '', send('CREATE UNIQUE INDEX CONCURRENTLY ON public.seen (what)')],
      [
        'inside a function',
        `CREATE FUNCTION f(int) RETURNS int IMMUTABLE LANGUAGE plpgsql AS 'BEGIN RETURN (SELECT 1 FROM nowhere); END'`,
        send('CREATE INDEX CONCURRENTLY IF NOT EXISTS i ON seen (f(id))'),
      ],
    ])('that fails %s is removed', async (_, setUp, body) => {
      const app = await appWith(`${DUPLICATES}; ${setUp}`, { '1-a.js': migration(body) });
      const result = await app.run();
      expect(result).toExit(1);
      expect(result.all('transaction.ended')).toMatchObject([{ migration: '1-a.js' }]);
      expect([await indexesIn(app), await app.states()]).toEqual([[], { '1-a.js': 'pending' }]);
    });

    test('that fails is still there for a file that catches the error', async () => {
      const app = await appWith(DUPLICATES, { '1-a.js': migration(caught(UNIQUE) + send('DROP INDEX "I"')) });
      expect(await app.run()).toExit(0);
    });

    test('with IF NOT EXISTS builds an invalid index again', async () => {
      const app = await appWith(DUPLICATES, { '1-a.js': migration(send(UNIQUE)) });
      await expect(app.query(UNIQUE)).rejects.toThrow(/could not create/);
      await app.query('DELETE FROM seen');
      expect(await app.run()).toExit(0);
      expect(await indexesIn(app)).toEqual([true]);
    });
  });

  test('CockroachDB is refused by name', async () => {
    const app = await engine.app({ '1-a.js': migration(create('a')) });
    // The name has the length of the one that it replaces, so the message stays well-formed.
    const proxy = await proxyFor(app, { editAnswer: (text) => text.replace('is_superuser\0', 'crdb_version\0') });
    expect((await app.run('', proxy.readableEnv)).error).toMatchObject({
      exitCode: 2,
      msg: expect.stringContaining('CockroachDB'),
    });
  });
});

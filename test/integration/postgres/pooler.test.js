const { connect, create, gate, migration, onPostgres, tables, until } = require('../../support');
const { EFFECTS_TABLE, judge, mixedSet } = require('../../support/mixed-set');
const { ADVISORY_LOCKS, behindPgbouncer, startPgbouncer } = require('../../support/pooler');
const { seededRandom } = require('../../support/random');

onPostgres((engine) =>
  behindPgbouncer(engine, (pooledApp) => {
    test.each(['', '-- lockstep:no-transaction'])('COPY and batches get through, %s', async (comment) => {
      const inserts = 'INSERT INTO a VALUES (2);\n'.repeat(99);
      const app = await pooledApp({
        '1-a.sql': `${comment}\nCREATE TABLE a (id int);\nCOPY a FROM stdin;\n1\n\\.\n${inserts}`,
      });
      expect([(await app.run()).code, await app.count('a')]).toEqual([0, 100]);
    });

    /** What each of the pooler's server connections would give the application. */
    async function pooledSettings(app, { address } = app.pooler) {
      const clients = await Promise.all([1, 2, 3, 4, 5, 6].map(() => connect(address, app.database)));
      const look = `BEGIN; SELECT concat_ws('|', current_setting('search_path'), current_setting('lock_timeout'), current_setting('work_mem'),
        current_setting('idle_in_transaction_session_timeout'), to_regclass('pg_temp.scratch')) AS settings`;
      const rows = await Promise.all(clients.map((client) => client.query(look)));
      await Promise.all(clients.map((client) => client.end()));
      return [...new Set(rows.map(([{ settings }]) => settings))];
    }

    test('competing runners, some direct, apply every kind of migration once and strand no lock', async () => {
      const files = mixedSet('postgres', seededRandom());
      const app = await pooledApp(files);
      await app.query(EFFECTS_TABLE);
      for (const [command, urls, applied] of [
        ['up', [app.url, app.url, app.url], 6],
        ['undo --all', [app.url, app.directUrl, app.url], 0],
      ]) {
        const results = await Promise.all(urls.map((url) => app.run(`${command} --sql`, { DATABASE_URL: url })));
        for (const result of results) expect(result).toExit(0);
        expect(await judge(app, files)).toEqual({ violations: [], marked: [], applied });
        await until(async () => (await app.values(ADVISORY_LOCKS)).length === 0);
      }
    });

    test("DB_SCHEMA and a file's own settings hold, and are left on no server connection", async () => {
      const show = `console.log((await sql('SHOW work_mem'))[0].work_mem);`;
      const app = await pooledApp({
        '1-a.js': migration(
          `await sql("SET work_mem = '7MB'"); await sql('CREATE TEMP TABLE scratch (id int)'); ${create('a')} ${show}`,
        ),
        '2-b.js': migration(
          `${show} await sql("SET work_mem = '9MB'"); await q.addIndex('a', ['id'], { concurrently: true }); ${create('b')} ${show}`,
        ),
        '3-c.js': migration(
          `await q.sequelize.transaction({ isolationLevel: 'SERIALIZABLE' }, async (transaction) => {
             await sql("SET work_mem = '11MB'", { transaction }); await sql('CREATE TABLE c (id int)', { transaction });
           });
           await q.removeIndex('a', ['id'], { concurrently: true }); await q.addIndex('b', ['id'], { concurrently: true });`,
        ),
      });
      const result = await app.run('', { DB_SCHEMA: 'shop' });
      expect(result).toExit(0);
      expect(result.all('connect.pooler')).toHaveLength(1);
      expect(result.all('console').map(({ msg }) => msg)).toEqual(['7MB', '4MB', '9MB']);
      expect(await app.tables('shop')).toEqual(['a', 'b', 'c']);
      expect(await app.values(`SELECT indexname FROM pg_indexes WHERE indexname LIKE '%\\_id'`)).toEqual(['b_id']);
      expect(await pooledSettings(app)).toEqual(['"$user", public|0|4MB|0']);
    });

    test('a session that the pooler has renamed is not taken for a dead one', async () => {
      const renaming = await startPgbouncer(engine.server, { application_name_add_host: 1 });
      const slow = `CREATE FUNCTION slow(int) RETURNS int IMMUTABLE LANGUAGE sql AS 'SELECT 1 FROM pg_sleep(4)'`;
      const app = await engine.app({ '1-a.sql': 'CREATE INDEX CONCURRENTLY i ON a (slow(id))' });
      app.cleanups.push(() => renaming.remove());
      await app.query(`CREATE TABLE a (id int); INSERT INTO a VALUES (1); ${slow}`);
      expect(await app.run('--silence-timeout 2s', { DATABASE_URL: app.urlVia(renaming.address) })).toExit(0);
    });

    test.each([
      ['session', '', 0],
      ['transaction', `await sql('SELECT pg_sleep(0.5)', { transaction }); await q.describeTable('a');`, 1],
    ])('more transactions at once than a pool in %s mode has room for do not hang', async (mode, beside, code) => {
      const small = await startPgbouncer(engine.server, { pool_mode: mode, default_pool_size: 3 });
      const one = `async (transaction) => { await sql('INSERT INTO a VALUES (1)', { transaction }); ${beside} }`;
      const app = await engine.app({
        ...tables('a'),
        '2-b.js': migration(`await Promise.all([1, 2, 3, 4].map(() => q.sequelize.transaction(${one})));`),
      });
      app.cleanups.push(() => small.remove());
      expect(
        await app.run('', { DATABASE_URL: app.urlVia(small.address) }, { starved: 1500, selfBlocked: 1000 }),
      ).toExit(code);
      expect(await app.count('a')).toBe(code ? 0 : 4);
    });

    describe.each([
      ['transaction', 'auto'],
      ['session', 'auto'],
      ['session', 'session'],
    ])('and its session state, in %s mode with DB_POOLER=%s', (mode, setting) => {
      let other;
      beforeAll(async () => (other = await startPgbouncer(engine.server, { pool_mode: mode })));
      afterAll(() => other.remove());

      async function run(queries, setUp = '') {
        const body = `for (const text of ${JSON.stringify(queries)}) await sql(text);`;
        const app = await engine.app({ '1-a.js': migration(body, '', 'transaction: false') });
        await app.query(
          `CREATE SCHEMA tenant; CREATE TABLE users AS SELECT 1 AS id; CREATE TABLE tenant.users AS SELECT 1 AS id; ${setUp}`,
        );
        if (setUp) await app.query(`ALTER DATABASE ${app.database} SET statement_timeout = 1000`);
        return { app, result: await app.run('', { DATABASE_URL: app.urlVia(other.address), DB_POOLER: setting }) };
      }

      test('set_config, a temp table and the last id are there for later statements', async () => {
        const { app, result } = await run([
          `SELECT set_config('search_path', 'tenant', false)`,
          'CREATE TEMP TABLE kept (id serial)',
          'DELETE FROM users',
          'INSERT INTO kept VALUES (DEFAULT), (DEFAULT)',
          'INSERT INTO users SELECT id + lastval() FROM kept',
        ]);
        expect(result).toExit(0);
        expect([await app.values('TABLE public.users'), await app.values('TABLE tenant.users')]).toEqual([[1], [3, 4]]);
        expect(await pooledSettings(app, other)).toEqual(['"$user", public|0|4MB|0']);
      });

      test('a concurrent index under a search path is on the right table, or refused', async () => {
        const { app, result } = await run(['SET search_path TO tenant', 'CREATE INDEX CONCURRENTLY i ON users (id)']);
        const built = await app.values(`SELECT schemaname FROM pg_indexes WHERE indexname = 'i'`);
        expect([result.code, built]).toEqual(setting === 'session' ? [0, ['tenant']] : [1, []]);
        expect(result.said ?? 'DB_POOLER=session').toContain('DB_POOLER=session');
      });

      test('SET statement_timeout = 0 holds for a concurrent index', async () => {
        const { result } = await run(
          ['SET statement_timeout = 0', 'CREATE INDEX CONCURRENTLY i ON users (slow(id))'],
          `CREATE FUNCTION slow(int) RETURNS int IMMUTABLE LANGUAGE sql AS 'SELECT 1 FROM pg_sleep(1.3)'`,
        );
        expect(result).toExit(0);
      });
    });

    test('losing the lock holder aborts the work', async () => {
      const app = await pooledApp({ '1-a.js': migration(create('a') + gate()) });
      const runner = app.start();
      await app.reached();
      await app.endSession(await app.values(`${ADVISORY_LOCKS} AND mode = 'ExclusiveLock'`));
      expect(await runner.done).toExit(3);
      expect(await app.tables()).toEqual([]);
    });

    test('a wrong password and a missing database fail at once', async () => {
      const app = await pooledApp(tables('a'));
      expect(
        await app.run('', { DATABASE_URL: app.urlVia({ ...app.pooler.address, password: 'marker-wrong' }) }),
      ).toExit(2);
      expect((await app.run('', { DATABASE_URL: `${app.url}_not` })).said).toMatch(/does not exist/);
    });
  }),
);

const { create, migration, onBothEngines, onPostgres, table, tables } = require('../../support');

onBothEngines((engine) => {
  test('a writer that cannot use the journal is exit 2, with nothing changed', async () => {
    const app = await engine.app(tables('a', 'b'));
    await app.run('up --step 1');
    const { user, env } = await app.createRole();
    await app.query(`GRANT ALL ON ${app.historyTable} TO ${user}`);
    await app.query(`GRANT CREATE ON ${engine.isPostgres ? 'SCHEMA public' : `${app.database}.*`} TO ${user}`);
    if (engine.isPostgres) await app.query('REVOKE ALL ON lockstep.journal FROM PUBLIC');
    expect((await app.run('', env)).error).toMatchObject({ exitCode: 2, remedy: expect.stringContaining('journal') });
    expect(await app.tables()).toEqual(['a']);
  });
});

onPostgres((engine) => {
  test('a role with rights on one schema only keeps the journal beside the history', async () => {
    const app = await engine.app(tables('a', 'b'));
    const { user, env } = await app.createRole();
    await app.query(`REVOKE ALL ON SCHEMA public FROM PUBLIC; REVOKE TEMP ON DATABASE ${app.database} FROM PUBLIC;
      CREATE SCHEMA shop; GRANT USAGE, CREATE ON SCHEMA shop TO ${user}`);
    expect(await app.run('up --step 1', { ...env, DB_SCHEMA: 'shop' })).toExit(0);
    // A role that could make a schema finds that journal, and makes no second one.
    expect(await app.run('', { DB_SCHEMA: 'shop' })).toExit(0);
    expect(await app.allTables('shop')).toEqual(['SequelizeMeta', 'a', 'b', 'lockstep_changes', 'lockstep_journal']);
    expect(await app.allTables('lockstep')).toEqual([]);
  });

  test("a role named lockstep does not get its tables caught by the journal's schema", async () => {
    const app = await engine.app(tables('a'));
    const { env } = await app.createRole({ user: 'lockstep' });
    await app.query(`ALTER DATABASE ${app.database} OWNER TO lockstep`);
    expect(await app.run('', env)).toExit(0);
    expect(await app.tables()).toEqual(['a']);
  });

  test('a role that may have one connection can migrate', async () => {
    const app = await engine.app({ '1-a.js': migration(`${create('a')} await sql('SELECT pg_sleep(3)');`) });
    const { user, env } = await app.createRole();
    await app.query(`ALTER DATABASE ${app.database} OWNER TO ${user}; ALTER ROLE ${user} CONNECTION LIMIT 1`);
    expect(await app.run('--silence-timeout 2s', env)).toExit(0);
  });

  test('DB_SCHEMA holds the tables and the history, and Sequelize finds them there', async () => {
    const schema = 'My Shop';
    const body = `await q.renameColumn('a', 'id', 'key'); await q.addColumn('a', 'kind', S.ENUM('x')); await q.addIndex('a', ['key']);
      console.log(JSON.stringify([await q.tableExists('a'), (await q.showAllTables()).sort(), (await q.showIndex('a')).length]));`;
    const app = await engine.app({ '1-a.js': table('a'), '2-b.js': migration(body) });
    await app.query('CREATE TABLE a (other int PRIMARY KEY)');
    const result = await app.run('', { DB_SCHEMA: schema });
    expect(JSON.parse(result.all('console')[0].msg)).toEqual([true, ['SequelizeMeta', 'a'], 1]);
    expect(await app.columns('a', schema)).toEqual(['key', 'kind']);
    expect([await app.allTables(), await app.columns('a')]).toEqual([['a'], ['other']]);
  });
});

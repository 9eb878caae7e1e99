// Work that is done already never runs again, under another name or another history.
const { create, migration, onBothEngines, onMysql, onPostgres, table, tables } = require('../../support');

const COUNT = migration(`await sql('INSERT INTO a VALUES (1)');`, `await sql('DELETE FROM a');`);
const HALF = migration(`${create('half')} throw new Error('boom');`, '', 'transaction: false');
const commandIn = (error, verdict) => new RegExp(`"lockstep (resolve \\S+ --as ${verdict}.*?)"`).exec(error.remedy)[1];

onBothEngines((engine) => {
  test('a file that an earlier one has put into the history is skipped, as by sequelize-cli', async () => {
    const app = await engine.app();
    const write = (text) => migration(`await sql(${JSON.stringify(text.replace('HISTORY', app.historyTable))});`);
    app.add({
      '1-a.js': write(`INSERT INTO HISTORY VALUES ('3-b.js'), ('old.js'), ('1-a.js')`),
      '2-a.js': write(`UPDATE HISTORY SET name = '4-c.js' WHERE name = 'old.js'`),
      '3-b.js': table('b'),
      '4-c.js': table('c'),
      '5-d.js': table('d'),
    });
    const result = await app.run();
    expect(result.summary).toMatchObject({ exitCode: 0, applied: ['1-a.js', '2-a.js', '5-d.js'] });
    expect(result.all('migration.skipped').map(({ migration }) => migration)).toEqual(['3-b.js', '4-c.js']);
    expect(await app.tables()).toEqual(['d']);
  });

  test.each([
    ['applied', ['1-a.js', '3-new.js'], 1],
    ['pending', ['1-a.js', '2-old.js', '3-new.js'], 2],
  ])('a renamed file is exit 5, until a person says that it is %s', async (verdict, history, rows) => {
    const app = await engine.app({ ...tables('a'), '2-old.js': COUNT });
    await app.run();
    app.remove('2-old.js');
    app.add({ '3-new.js': COUNT });
    const { error } = await app.run();
    expect(error).toMatchObject({ exitCode: 5, msg: expect.stringMatching(/3-new\.js.*2-old\.js/) });
    expect(await app.run('up --dry-run')).toExit(5);
    expect((await app.run('status')).all('history.doubt')).toMatchObject([{ migration: '3-new.js' }]);
    expect(await app.run(commandIn(error, verdict))).toExit(0);
    expect(await app.run()).toExit(0);
    expect([await app.history(), await app.count('a')]).toEqual([history, rows]);
  });

  test('a file that is renumbered to make room for a new one is a rename too', async () => {
    const app = await engine.app({ ...tables('a'), '2.js': COUNT });
    await app.run();
    app.add({ '2.js': table('b'), '3.js': COUNT });
    await app.run(commandIn((await app.run()).error, 'applied'));
    expect((await app.run()).summary.applied).toEqual(['2.js']);
    expect(await app.count('a')).toBe(1);
  });

  test('a mark is not lost when the history is renamed', async () => {
    const app = await engine.app({ ...tables('a'), '2-half.js': HALF });
    await app.run();
    await app.query(`ALTER TABLE ${app.historyTable} RENAME TO renamed`);
    const { error } = await app.run('--table renamed');
    expect(error).toMatchObject({ exitCode: 5, msg: expect.stringContaining('2-half.js is half-applied') });
    await app.run(commandIn(error, 'applied'));
    expect((await app.run('--table renamed')).summary).toMatchObject({ exitCode: 0, applied: [] });
  });

  test('a skeleton and a file that the project repeats are no renames', async () => {
    const skeleton = 'module.exports = { async up(queryInterface) {\n// await queryInterface.createTable();\n} };';
    const app = await engine.app({ ...tables('a'), '2-x.js': skeleton, '3-x.js': COUNT, '4-x.js': COUNT });
    await app.run();
    for (const name of ['2-x.js', '3-x.js']) app.remove(name);
    app.add({ '5-y.js': skeleton, '6-x.js': COUNT });
    expect((await app.run()).summary).toMatchObject({ exitCode: 0, applied: ['5-y.js', '6-x.js'] });
  });

  test.each(['DELETE FROM', 'DROP TABLE'])(
    'after %s the history, beside full tables, nothing runs again',
    async (verb) => {
      const app = await engine.app({ ...tables('a'), '2-b.js': COUNT });
      await app.run();
      await app.query(`${verb} ${app.historyTable}`);
      app.add({ '3-c.js': table('c') });
      const { error } = await app.run();
      expect(error).toMatchObject({ exitCode: 5, msg: expect.stringContaining('is empty') });
      await app.run(commandIn(error, 'applied'));
      expect((await app.run()).summary.applied).toEqual(['3-c.js']);
      expect(await app.count('a')).toBe(1);
    },
  );

  test('a database that was really reset starts afresh, though it had a mark and keeps a table of its own', async () => {
    const app = await engine.app({ ...tables('a'), '2-half.js': HALF });
    expect(await app.run()).toExit(6);
    await app.query(
      engine.isPostgres ? 'DROP SCHEMA public CASCADE; CREATE SCHEMA public' : 'DROP TABLE a, half, SequelizeMeta',
    );
    await app.query('CREATE TABLE id (id int)');
    app.add({ '2-half.js': table('half') });
    expect((await app.run()).summary).toMatchObject({ exitCode: 0, applied: ['1-a.js', '2-half.js'] });
  });

  test('another history table with the same work is exit 5, and one with other work is not', async () => {
    const app = await engine.app({ ...tables('a'), '2-b.js': COUNT });
    await app.run();
    const { error } = await app.run('--table other');
    expect(error).toMatchObject({ exitCode: 5, remedy: expect.stringContaining('MIGRATE_TABLE=SequelizeMeta') });
    await app.run(commandIn(error, 'pending'));
    expect(await app.run('--table other')).toExit(0);
    expect(await app.count('a')).toBe(2);
    app.write({ 'service/1-a.js': table('service') });
    expect((await app.run('--dir service --table third')).summary.applied).toEqual(['1-a.js']);
  });

  test('a loop over every table passes the journal by', async () => {
    const app = await engine.app(tables('a'));
    const loop = `for (const name of ['a', '${app.journalTable}']) await sql('ALTER TABLE ' + name + ' ADD tenant int NOT NULL');`;
    app.add({ '2-b.js': migration(loop) });
    const result = await app.run();
    expect([result.code, result.all('statement.passed-over').length]).toEqual([0, 1]);
    expect(await app.columns('a')).toEqual(['id', 'tenant']);
  });
});

onPostgres((engine) => {
  test('a search path that changes between deploys is exit 5, with the way on', async () => {
    const app = await engine.app({ ...tables('a'), '2-b.js': COUNT });
    await app.sequelizeCli(`db:migrate --url ${app.url}`);
    await app.query(`CREATE SCHEMA other; ALTER DATABASE ${app.database} SET search_path = other`);
    expect((await app.run()).error).toMatchObject({ exitCode: 5, remedy: expect.stringContaining('DB_SCHEMA=public') });
    expect((await app.run('', { DB_SCHEMA: 'public' })).summary).toMatchObject({ exitCode: 0, applied: [] });
    expect(await app.allTables('other')).toEqual([]);
  });

  test('a run that has forgotten its tenants is told so first', async () => {
    const app = await engine.app(tables('a'));
    expect(await app.run('--tenants acme --create-tenants')).toExit(0);
    expect((await app.run()).error).toMatchObject({ exitCode: 5, remedy: expect.stringMatching(/^If.* --tenants/) });
  });

  test('a setting that moves only the history is exit 5', async () => {
    const app = await engine.app(tables('a'));
    await app.run();
    expect((await app.run('--table-schema meta')).error).toMatchObject({
      exitCode: 5,
      remedy: expect.stringContaining('MIGRATE_TABLE_SCHEMA=public'),
    });
  });

  test('a second tenant is no rename, whether a setting, the connection or its role chooses its schema', async () => {
    const app = await engine.app(tables('a'));
    const { user, env } = await app.createRole();
    await app.query(`CREATE SCHEMA three; CREATE SCHEMA AUTHORIZATION ${user}`);
    const tenants = [
      { DB_SCHEMA: 'one' },
      { DB_SCHEMA: 'two' },
      { DATABASE_URL: `${app.url}?options=-c%20search_path%3Dthree` },
      env,
    ];
    for (const tenant of tenants) expect((await app.run('', tenant)).summary.applied).toEqual(['1-a.js']);
  });

  test.each([
    ['stays when only the history is restored', ['public.SequelizeMeta'], 6],
    [
      'stays when the journal is restored too',
      ['public.SequelizeMeta', 'public.a', 'public.half', 'lockstep.journal'],
      6,
    ],
    ['goes when the schema is restored without the journal', ['public.SequelizeMeta', 'public.a', 'public.half'], 0],
  ])('a mark %s', async (_, restored, code) => {
    const app = await engine.app({ ...tables('a'), '2-half.js': HALF });
    await app.run();
    for (const [schema, name] of restored.map((table) => table.split('.'))) {
      await app.query(`CREATE TABLE ${schema}.copy (LIKE ${schema}."${name}" INCLUDING ALL); INSERT INTO ${schema}.copy TABLE ${schema}."${name}";
        DROP TABLE ${schema}."${name}"; ALTER TABLE ${schema}.copy RENAME TO "${name}"`);
    }
    app.add({ '2-half.js': table('half') });
    const result = await app.run();
    expect([result.code, result.all('mark.outlived').length]).toEqual([code, code ? 0 : 1]);
  });

  test('a file may drop the schema that holds the history', async () => {
    const app = await engine.app({
      '1-a.js': migration(`await sql('DROP SCHEMA public CASCADE; CREATE SCHEMA public');`),
      '2-b.js': table('b'),
    });
    expect(await app.run()).toExit(0);
    expect(await app.history()).toEqual(['1-a.js', '2-b.js']);
  });

  test('two services, each with its own role and schema, both run', async () => {
    const app = await engine.app(tables('a'));
    for (const { user, env } of [await app.createRole(), await app.createRole()]) {
      await app.query(`CREATE SCHEMA AUTHORIZATION ${user}; GRANT CREATE ON DATABASE ${app.database} TO ${user}`);
      expect((await app.run('', env)).summary.applied).toEqual(['1-a.js']);
    }
  });

  test("an administrator runs once, and then the database's owner", async () => {
    const app = await engine.app(tables('a', 'b'));
    const { user, env } = await app.createRole();
    await app.query(`ALTER DATABASE ${app.database} OWNER TO ${user}; GRANT CREATE ON SCHEMA public TO ${user}`);
    await app.run('up --step 1');
    expect((await app.run('', env)).summary.applied).toEqual(['2-b.js']);
    expect(await app.count('lockstep.journal')).toBe(2);
  });

  test("a role that is given the history later meets another's mark, and can settle it", async () => {
    const app = await engine.app({ '1-half.js': HALF });
    await app.run();
    const { user, env } = await app.createRole();
    await app.query(`GRANT ALL ON ${app.historyTable} TO ${user}; GRANT CREATE ON SCHEMA public TO ${user}`);
    expect(await app.run('', env)).toExit(6);
    expect(await app.run('resolve 1-half --as applied', env)).toExit(0);
    expect(await app.states()).toEqual({ '1-half.js': 'applied' });
  });

  test('a role that cannot read the journal does not run blind', async () => {
    const app = await engine.app({ '1-half.js': HALF });
    await app.run();
    const { user, env } = await app.createRole();
    await app.query(
      `GRANT ALL ON ${app.historyTable} TO ${user}; GRANT CREATE ON SCHEMA public TO ${user}; REVOKE ALL ON lockstep.journal FROM PUBLIC`,
    );
    const { error } = await app.run('', env);
    expect(error.exitCode).toBe(2);
    await app.query(/GRANT.*/.exec(error.remedy)[0]);
    expect(await app.run('', env)).toExit(6);
  });

  test("a loop over every schema names the setting that moves the journal's", async () => {
    const loop = `for (const { name } of (await sql("SELECT schema_name AS name FROM information_schema.schemata WHERE schema_name !~ '^pg_|^information'"))[0])
      await q.addColumn({ schema: name, tableName: 'a' }, 'n', S.INTEGER);`;
    const app = await engine.app({ ...tables('a'), '2-b.js': migration(loop) });
    expect((await app.run()).error).toMatchObject({
      exitCode: 1,
      remedy: expect.stringContaining('MIGRATE_JOURNAL=beside'),
    });
    expect(await app.run('', { MIGRATE_JOURNAL: 'beside' })).toExit(0);
    expect((await app.run('status')).all('status')).toMatchObject(Array(2).fill({ runBy: expect.any(String) }));
  });
});

onMysql((engine) => {
  test('a history that was restored in lower case is found', async () => {
    const app = await engine.app({ ...tables('a'), '2-b.js': COUNT });
    await app.run();
    await app.query('RENAME TABLE SequelizeMeta TO sequelizemeta');
    app.add({ '3-c.js': table('c') });
    expect((await app.run()).summary.applied).toEqual(['3-c.js']);
    expect(await app.history('sequelizemeta')).toHaveLength(3);
  });

  test.each([
    ['1-dump.sql', (text) => text],
    ['1-dump.js', (text) => migration(`await sql(${JSON.stringify(text)});`)],
  ])('%s, which makes the journal anew and then fails, keeps its mark', async (name, write) => {
    const [source, app] = [await engine.app(tables('a')), await engine.app()];
    await source.run();
    const [{ 'Create Table': journal }] = await source.query('SHOW CREATE TABLE lockstep_journal');
    app.add({
      [name]: write(
        `CREATE TABLE a (id int); DROP TABLE IF EXISTS lockstep_journal; ${journal}; CREATE TABLE a (id int);`,
      ),
    });
    const env = { DATABASE_URL: `${app.url}?multipleStatements=true` };
    expect(await app.run('', env)).toExit(6);
    expect((await app.run('', env)).events.map(({ event }) => event)).toEqual(['start', 'error', 'summary']);
  });
});

const { createApp, gate, migration, table, tables } = require('../../support');
const { onOwnServer } = require('../../support/own-servers');

onOwnServer('mysql', {}, (server) => {
  test('a server whose default is autocommit off', async () => {
    const app = await createApp(server.address, {
      '1-a.sql': 'CREATE TABLE a (id int); SET foreign_key_checks = 0; INSERT INTO a VALUES (1);',
    });
    await app.query('SET GLOBAL autocommit = 0');
    const result = await app.run();
    await app.query('SET GLOBAL autocommit = 1');
    expect(result).toExit(0);
    expect(await app.count('a')).toBe(1);
  });

  test('a server on which every COMMIT begins a transaction', async () => {
    const insert = `await q.sequelize.transaction((transaction) => sql('INSERT INTO a VALUES (1)', { transaction }));`;
    const app = await createApp(server.address, { ...tables('a'), '2-b.js': migration(insert) });
    await app.query("SET GLOBAL completion_type = 'CHAIN'");
    const result = await app.run();
    await app.query('SET GLOBAL completion_type = DEFAULT');
    expect(result).toExit(0);
    expect([await app.count('a'), await app.history()]).toEqual([1, ['1-a.js', '2-b.js']]);
  });

  // On a server of its own, as such a statement would fail other tests' looks at the process list.
  test("another session's emoji does not hide who holds the run lock", async () => {
    const app = await createApp(server.address, {
      '1-a.js': migration(`${gate()} await sql("SELECT '😀', SLEEP(60)");`),
    });
    const first = app.start();
    await app.reached();
    app.open();
    const id = await app.untilRunning('SLEEP(60)');
    const { holder } = await app.start().logged('lock.waiting');
    expect(holder).toContain(`connection ${id} (`);
    await app.query(`KILL QUERY ${id}`);
    await first.done;
  });

  test("another session's emoji does not keep a scratch database from being dropped", async () => {
    const app = await createApp(server.address, { '1-a.js': table('a') });
    const other = await app.session();
    const sleeping = other.query("SELECT '😀', SLEEP(60)").catch(() => {});
    const id = await app.untilRunning('SLEEP(60)');
    const result = await app.run('rehearse --scratch', { LOG_LEVEL: 'debug' });
    await app.endSession(id);
    await sleeping;
    expect(result).toExit(0);
    expect(result.all('scratch.left')).toEqual([]);
    expect(await app.values('SHOW DATABASES')).not.toContain(result.all('scratch.created')[0].name);
  });

  test("what init_connect set outlasts the reset of a file's session", async () => {
    const app = await createApp(server.address, {
      '1-a.sql': 'SET foreign_key_checks = 0',
      '2-b.sql': 'CREATE TABLE a AS SELECT @@auto_increment_increment AS step',
    });
    const { user, env } = await app.createRole();
    await app.query(
      `GRANT ALL ON ${app.database}.* TO ${user}; SET GLOBAL init_connect = 'SET auto_increment_increment = 10'`,
    );
    const result = await app.run('', env);
    await app.query(`SET GLOBAL init_connect = ''`);
    expect([result.code, await app.values('SELECT step FROM a')]).toEqual([0, [10]]);
  });

  test('a server that turns read-only in mid-run is named as the cause', async () => {
    const app = await createApp(server.address, {
      '1-a.js': migration(`${gate()} await sql('CREATE TABLE a (id int)');`),
    });
    const { user, env } = await app.createRole();
    await app.query(`GRANT ALL ON ${app.database}.* TO ${user}`);
    const runner = app.start('', env);
    await app.reached();
    await app.query('SET GLOBAL read_only = 1');
    app.open();
    const { error } = await runner.done;
    await app.query('SET GLOBAL read_only = 0');
    expect(error).toMatchObject({ exitCode: 3, msg: expect.stringContaining('has become read-only') });
  });
});

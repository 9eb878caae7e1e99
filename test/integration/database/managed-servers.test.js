// What proxies, clusters and hardened servers do. Where the real thing cannot be had, a relay says what it would say.
const { createServer } = require('node:net');
const {
  createApp,
  gate,
  migration,
  onMysql,
  onPostgres,
  proxyFor,
  queryOnce,
  table,
  tables,
  until,
} = require('../../support');
const { hasMariadb, isOracle, onOwnServer } = require('../../support/own-servers');

/** A server that gives each client these bytes, and hangs up. */
async function refusing(app, answer, waitsForClient) {
  const server = createServer((client) =>
    waitsForClient ? client.once('data', () => client.end(answer)) : client.end(answer),
  );
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  app.cleanups.push(() => server.close());
  return {
    DATABASE_URL: `${app.urlVia({ port: server.address().port })}?sslmode=disable`,
    MIGRATE_CONNECT_TIMEOUT: '300ms',
  };
}

function mysqlError(errno, message, sequence = 0) {
  const body = Buffer.concat([Buffer.from([0xff, errno & 0xff, errno >> 8]), Buffer.from(`#HY000${message}`)]);
  return Buffer.concat([Buffer.from([body.length, 0, 0, sequence]), body]);
}

onPostgres((engine) => {
  test("Supavisor's limit on clients is waited for, and then exit 3", async () => {
    const app = await engine.app(tables('a'));
    const fields = Buffer.from('SFATAL\0CXX000\0MMax client connections reached\0\0');
    const result = await app.run(
      '',
      await refusing(app, Buffer.concat([Buffer.from([69, 0, 0, 0, fields.length + 4]), fields]), true),
    );
    expect([result.code, result.all('connect.waiting').length]).toEqual([3, 1]);
  });

  test('a second runner waits, though nobody may read pg_stat_activity', async () => {
    const app = await engine.app({ '1-a.js': migration(gate()) });
    const { user, env } = await app.createRole();
    await app.query(`REVOKE SELECT ON pg_stat_activity FROM PUBLIC; ALTER DATABASE ${app.database} OWNER TO ${user}`);
    const first = app.start('', env);
    await app.reached();
    const second = app.start('', env);
    expect((await second.logged('lock.waiting')).holder).toMatch(/^pid \d+$/);
    app.open();
    for (const { done } of [first, second]) expect(await done).toExit(0);
  });

  test('an encoding that the default template does not have names template0', async () => {
    const app = await engine.app(tables('a'), { exists: false });
    expect((await app.run('db:create --encoding LATIN1')).error.remedy).toContain('--template template0');
    expect(await app.run('db:create --encoding LATIN1 --template template0 --collate C --ctype C')).toExit(0);
  });

  test('a new DB_SCHEMA is named at the start and when it is made, and one with a quote is refused', async () => {
    const app = await engine.app(tables('a'));
    const result = await app.run('', { DB_SCHEMA: 'shpo' });
    expect([result.all('start')[0].schema, result.all('schema.created')[0].schema]).toEqual(['shpo', 'shpo']);
    app.add({ '2-b.js': table('b') });
    expect((await app.run('', { DB_SCHEMA: 'shpo' })).all('schema.created')).toEqual([]);
    for (const name of ["o'brien", 'a"b']) {
      expect((await app.run('', { DB_SCHEMA: name })).said).toContain('has a quote');
    }
  });
});

onOwnServer('postgres', { settings: { wal_level: 'logical' } }, (server) => {
  test('a subscriber to all tables does not halt at the first run, and the warning says how to get a logged journal', async () => {
    const [app, subscriber] = [
      await createApp(server.address, { '1-a.js': migration("await sql('INSERT INTO a VALUES (1)');") }),
      await createApp(server.address),
    ];
    for (const one of [app, subscriber]) {
      await one.query('CREATE TABLE a (id int); CREATE TABLE "SequelizeMeta" (name text PRIMARY KEY)');
    }
    await app.query('CREATE PUBLICATION everything FOR ALL TABLES');
    // On one server, a subscription that made its own slot would wait for itself.
    await app.query("SELECT pg_create_logical_replication_slot('copy', 'pgoutput')");
    await subscriber.query(
      `CREATE SUBSCRIPTION copy CONNECTION '${app.url}' PUBLICATION everything WITH (create_slot = false, copy_data = false)`,
    );

    const [{ ddl, remedy }] = (await app.run()).all('journal.published');
    await until(async () => (await subscriber.history()).length);
    expect(await subscriber.values('SELECT id FROM a')).toEqual([1]);

    await subscriber.query(ddl);
    await app.query(/ALTER TABLE.*/.exec(remedy)[0]);
    app.add({ '2-b.js': migration('') });
    expect((await app.run()).all('journal.published')).toEqual([]);
    await until(async () => (await subscriber.history()).length === 2);
    await subscriber.query('DROP SUBSCRIPTION copy');
  });
});

onMysql((engine) => {
  test('offline_mode is waited for, and then exit 3', async () => {
    const app = await engine.app(tables('a'));
    const result = await app.run('', await refusing(app, mysqlError(3032, 'The server is currently in offline mode')));
    expect([result.code, result.all('connect.waiting').length]).toEqual([3, 1]);
  });

  test("a cluster's refusal of the run lock names the remedy", async () => {
    const app = await engine.app(tables('a'));
    const refusal = mysqlError(
      1105,
      'Percona-XtraDB-Cluster prohibits use of GET_LOCK with pxc_strict_mode = ENFORCING',
      1,
    );
    let isAsked = false;
    const { readableEnv } = await proxyFor(app, {
      editRequest: (text) => ((isAsked = text.includes('GET_LOCK')), text),
      editAnswer: (text) => (isAsked ? refusal.toString('latin1') : text),
    });
    expect((await app.run('', readableEnv)).error).toMatchObject({
      exitCode: 2,
      remedy: expect.stringContaining('pxc_strict_mode'),
    });
  });

  test('a long statement is no lost connection, after a proxy has answered a reset with another session', async () => {
    const app = await engine.app({
      '1-a.js': migration("await sql('SET @a = 1');"),
      '2-b.js': migration("await sql('CREATE TABLE a AS SELECT SLEEP(2) AS slept');"),
    });
    // Until the reset, the server seems to give the runner the id of a session that is not there.
    let isReset = false;
    const { readableEnv } = await proxyFor(app, {
      editRequest(text) {
        isReset ||= text === '\x01\0\0\0\x1f';
        return isReset ? text : text.replace('CONNECTION_ID() AS id, CONCAT', '999999999999999 AS id, CONCAT');
      },
    });
    expect(await app.run('', { ...readableEnv, MIGRATE_SILENCE_TIMEOUT: '1s' })).toExit(0);
  });
});

onOwnServer('mysql', {}, (server) => {
  test('undo works under sql_safe_updates', async () => {
    const app = await createApp(server.address, tables('a'));
    await queryOnce(server.address, 'SET GLOBAL sql_safe_updates = 1');
    const codes = [(await app.run()).code, (await app.run('undo')).code];
    await queryOnce(server.address, 'SET GLOBAL sql_safe_updates = 0');
    expect([codes, await app.history()]).toEqual([[0, 0], []]);
  });

  (hasMariadb && !isOracle ? test : test.skip)("MariaDB's ed25519 login names the remedy", async () => {
    const app = await createApp(server.address, tables('a'));
    await app.query(
      "INSTALL SONAME 'auth_ed25519'; CREATE USER curved IDENTIFIED VIA ed25519 USING PASSWORD('marker-curve')",
    );
    const { said } = await app.run('', { DATABASE_URL: app.urlVia({ user: 'curved', password: 'marker-curve' }) });
    expect(said).toMatch(/wants client_ed25519.*mysql_native_password/);
  });
});

// What needs a server set up for the purpose: TLS, sockets, IPv6, restarts, a replica, Galera, the 767-byte limit.
const { existsSync, readFileSync, rmSync, writeFileSync } = require('node:fs');
const { networkInterfaces } = require('node:os');
const { join } = require('node:path');
const { makeCertificates } = require('./servers/certificates');
const { queryOnce } = require('./servers/client');
const { hasMariadb, startMariadb } = require('./servers/mariadb');
const { startMysql } = require('./servers/mysql');
const { startPostgres } = require('./servers/postgres');
const { freePort } = require('./servers/process');
const { createApp, gate, migration, tables, until } = require('./support');

const GALERA = '/usr/lib/galera/libgalera_smm.so';
const isOracle = process.env.TEST_SERVERS === 'oracle';
const hasIpv6 = Object.values(networkInterfaces())
  .flat()
  .some(({ address }) => address === '::1');
const host = hasIpv6 ? '127.0.0.1,::1' : '127.0.0.1';
const certificates = makeCertificates('with_certificate');
afterAll(() => rmSync(certificates.dir, { recursive: true }));

const SERVERS = {
  postgres: {
    start: (tls) =>
      startPostgres({
        host,
        settings: tls && {
          ssl: 'on',
          ssl_ca_file: certificates.ca,
          ssl_cert_file: certificates.server.cert,
          ssl_key_file: certificates.server.key,
        },
        hba: `hostssl all with_certificate all cert\nhostnossl all tls_only all reject\nhost all all all scram-sha-256\nlocal all all scram-sha-256\n`,
      }),
    roles: `CREATE ROLE with_certificate LOGIN SUPERUSER; CREATE ROLE tls_only LOGIN SUPERUSER PASSWORD 'marker-tls'`,
    cipher: 'SELECT cipher AS value FROM pg_stat_ssl WHERE pid = pg_backend_pid()',
  },
  mysql: {
    start: (tls) =>
      (isOracle ? startMysql : startMariadb)({
        host,
        settings: {
          // Rows in this format have the old limit of 767 bytes for a key.
          'innodb-default-row-format': 'compact',
          ...(isOracle && !tls && { 'tls-version': '' }),
          ...(tls && {
            'ssl-ca': certificates.ca,
            'ssl-cert': certificates.server.cert,
            'ssl-key': certificates.server.key,
          }),
        },
      }),
    roles: `CREATE USER with_certificate REQUIRE X509; CREATE USER tls_only IDENTIFIED BY 'marker-tls' REQUIRE SSL; GRANT ALL ON *.* TO with_certificate, tls_only`,
    cipher: `SELECT variable_value AS value FROM ${isOracle ? 'performance' : 'information'}_schema.session_status WHERE variable_name = 'ssl_cipher'`,
  },
};

for (const [dialect, { start, roles, cipher }] of Object.entries(SERVERS)) {
  const isPostgres = dialect === 'postgres';
  (isPostgres || isOracle || hasMariadb ? describe : describe.skip)(dialect, () => {
    let secure, plain;
    beforeAll(async () => {
      [secure, plain] = await Promise.all([start(true), start()]);
      await queryOnce(secure.address, roles);
    });
    afterAll(() => Promise.all([secure.remove(), plain.remove()]));

    const { ca, otherCa, client } = certificates;
    const withCertificate = { user: 'with_certificate', password: '' };
    const tlsOnly = { user: 'tls_only', password: 'marker-tls' };
    const clientFiles = { DB_SSL_CERT_FILE: client.cert, DB_SSL_KEY_FILE: client.key };
    const reportsTls = {
      '1-a.js': migration(`console.log((await sql("${cipher}"))[0][0].value ? 'encrypted' : 'plain');`),
    };
    const outcomeOf = (result) => (result.code === 0 ? result.all('console')[0].msg : `exit ${result.code}`);

    test.each([
      ['the default prefers TLS', {}, 'encrypted'],
      ['the default falls back', { server: 'plain' }, 'plain'],
      ['disable', { mode: 'disable' }, 'plain'],
      ['allow tries without first', { mode: 'allow' }, 'plain'],
      ['allow goes on to TLS', { mode: 'allow', login: tlsOnly }, 'encrypted'],
      ['require checks no certificate', { mode: 'require' }, 'encrypted'],
      ['require never falls back', { mode: 'require', server: 'plain' }, 'exit 2'],
      ['require checks a CA that is given', { mode: 'require', ca: otherCa }, 'exit 2'],
      ['a CA alone never falls back', { ca, server: 'plain' }, 'exit 2'],
      ['prefer does not get round a wrong CA', { mode: 'prefer', ca: otherCa }, 'exit 2'],
      ['verify-ca does not check the name', { mode: 'verify-ca', ca, login: { host: 'localhost' } }, 'encrypted'],
      ['verify-ca checks the CA', { mode: 'verify-ca', ca: otherCa }, 'exit 2'],
      ['verify-full takes an address in the certificate', { mode: 'verify-full', ca }, 'encrypted'],
      ['verify-full checks the name', { mode: 'verify-full', ca, login: { host: 'localhost' } }, 'exit 2'],
      ['verify-full does not trust a private CA unasked', { mode: 'verify-full' }, 'exit 2'],
      [
        'PGSSLMODE is a source too',
        { mode: 'prefer', env: { PGSSLMODE: 'verify-full' } },
        isPostgres ? 'exit 2' : 'encrypted',
      ],
      ['the stricter of two modes wins', { mode: 'disable', ca, env: { DB_SSL_MODE: 'verify-full' } }, 'encrypted'],
      [
        'a client certificate logs in',
        { mode: 'verify-full', ca, login: withCertificate, env: clientFiles },
        'encrypted',
      ],
      ['its lack does not', { mode: 'verify-full', ca, login: withCertificate }, 'exit 2'],
    ])('TLS: %s', async (_, { server, mode, ca, login, env }, expected) => {
      const app = await createApp((server ? plain : secure).address, reportsTls);
      const url = app.urlVia(login) + (mode ? `?sslmode=${mode}` : '');
      expect(outcomeOf(await app.run('', { DATABASE_URL: url, DB_SSL_CA_FILE: ca ?? '', ...env }))).toBe(expected);
    });

    test("TLS: a config file's dialectOptions.ssl means what it does to the driver", async () => {
      const app = await createApp(secure.address, reportsTls);
      const runWith = (ssl) => {
        app.write({
          'config/config.js': `module.exports = { ...${JSON.stringify(app.config)}, dialectOptions: { ssl: ${ssl} } };`,
        });
        return app.run('db:migrate').then(outcomeOf);
      };
      expect(await runWith(`{ ca: require('fs').readFileSync('${otherCa}') }`)).toBe('exit 2');
      expect(await runWith('{ require: true, rejectUnauthorized: false }')).toBe('encrypted');
    });

    test.each([
      ['pins a CA', `{ ca: require('fs').readFileSync('${otherCa}') }`, 'secure', 'exit 2'],
      ['pins the right CA', `{ ca: require('fs').readFileSync('${ca}') }`, 'secure', 'encrypted'],
      ['demands TLS', '{ require: true, rejectUnauthorized: false }', 'plain', 'exit 2'],
    ])(
      'TLS: a config that %s for the same server holds where the environment wins',
      async (_, ssl, server, expected) => {
        const app = await createApp({ secure, plain }[server].address, reportsTls);
        app.write({
          'config/config.js': `module.exports = { use_env_variable: 'DATABASE_URL', dialectOptions: { ssl: ${ssl} } };`,
        });
        expect(outcomeOf(await app.run('up', { DATABASE_URL: `${app.url}?sslmode=prefer` }))).toBe(expected);
      },
    );

    test.each([
      ['sslaccept=strict', 'secure', 'exit 2'],
      [`sslaccept=strict&sslcert=${ca}`, 'secure', 'encrypted'],
      ['useSSL=true', 'plain', 'exit 2'],
      ...(isPostgres
        ? [
            ['channel_binding=require', 'secure', 'encrypted'],
            ['channel_binding=require', 'plain', 'exit 2'],
          ]
        : []),
    ])("TLS: a provider's ?%s is honoured, on the %s server", async (query, server, expected) => {
      const app = await createApp({ secure, plain }[server].address, reportsTls);
      expect(outcomeOf(await app.run('', { DATABASE_URL: `${app.url}?${query}` }))).toBe(expected);
    });

    test('TLS: a CA file may end in a zero byte, and beforeConnect may give the CA', async () => {
      const app = await createApp(secure.address, reportsTls);
      const hook = `beforeConnect(login) { login.dialectOptions.ssl = { ca: require('fs').readFileSync('${otherCa}') }; }`;
      app.write({
        'ca.pem': `${readFileSync(ca)}\0`,
        'hook.js': `module.exports = { ...${JSON.stringify(app.config)}, hooks: { ${hook} } };`,
      });
      expect((await app.run('--config hook.js')).said).toMatch(/TLS failed/);
      expect(outcomeOf(await app.run('', { DB_SSL_CA_FILE: 'ca.pem' }))).toBe('encrypted');
    });

    test('a Unix socket, in a URL or in DB_HOST', async () => {
      const app = await createApp(plain.address, tables('a', 'b'));
      const { user, password, port } = plain.address;
      const url = `${dialect}://${user}:${password}@/${app.database}?${isPostgres ? `port=${port}&host` : 'socket'}=${plain.socket}`;
      expect((await app.run('up --step 1', { DATABASE_URL: url })).summary.applied).toEqual(['1-a.js']);
      const separate = {
        DB_DIALECT: dialect,
        DB_HOST: plain.socket,
        DB_PORT: String(port),
        DB_NAME: app.database,
        DB_USER: user,
        DB_PASSWORD: password,
      };
      expect((await app.run('', { DATABASE_URL: '', ...separate })).summary.applied).toEqual(['2-b.js']);
    });

    (hasIpv6 ? test : test.skip)('[::1]', async () => {
      const app = await createApp(plain.address, tables('a'));
      expect((await app.run('', { DATABASE_URL: app.urlVia({ host: '[::1]' }) })).summary.applied).toEqual(['1-a.js']);
    });

    if (!isPostgres) {
      test('a server whose default is autocommit off', async () => {
        const app = await createApp(secure.address, {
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
        const app = await createApp(secure.address, { ...tables('a'), '2-b.js': migration(insert) });
        await app.query("SET GLOBAL completion_type = 'CHAIN'");
        const result = await app.run();
        await app.query('SET GLOBAL completion_type = DEFAULT');
        expect(result).toExit(0);
        expect([await app.count('a'), await app.history()]).toEqual([1, ['1-a.js', '2-b.js']]);
      });

      // On a server of its own, as such a statement would fail other tests' looks at the process list.
      test("another session's emoji does not hide who holds the run lock", async () => {
        const app = await createApp(secure.address, {
          '1-a.js': migration(`${gate()} await sql("SELECT '😀', SLEEP(60)");`),
        });
        const first = app.start();
        await app.reached();
        app.open();
        const sleeper = async () => (await app.query('SHOW PROCESSLIST')).find(({ Info }) => /SLEEP\(60/.test(Info));
        const { Id } = await until(sleeper);
        const { holder } = await app.start().logged('lock.waiting');
        expect(holder).toContain(`connection ${Id} (`);
        await app.query(`KILL QUERY ${Id}`);
        await first.done;
      });
    }

    test('a restart is exit 3; the next run waits for the server, then recovers or finds the mark', async () => {
      const app = await createApp(plain.address, {
        ...tables('a'),
        '2-b.js': migration(`await sql('INSERT INTO a VALUES (1)'); ${gate()}`),
      });
      const runner = app.start();
      await app.reached();
      await plain.stop();
      expect(await runner.done).toExit(3);

      app.open();
      // A restart empties MySQL's cache of logins, and the first one without TLS needs the server's key.
      const next = app.start('', isPostgres ? {} : { DATABASE_URL: `${app.url}?allowPublicKeyRetrieval=true` });
      await next.logged('connect.waiting');
      await plain.start();
      expect(await next.done).toExit(isPostgres ? 0 : 6);
      expect(await app.count('a')).toBe(1);
    });

    if (isPostgres) {
      test('autovacuum makes way for an ALTER', async () => {
        const app = await createApp(secure.address, { '1-a.js': migration(`await q.addColumn('a', 'n', S.INTEGER);`) });
        await app.query(
          `CREATE TABLE a WITH (autovacuum_vacuum_cost_delay = 100, autovacuum_vacuum_cost_limit = 1) AS SELECT generate_series(1, 200000) AS id`,
        );
        await app.query('ALTER SYSTEM SET autovacuum_naptime = 1');
        await app.query('SELECT pg_reload_conf()');
        await app.untilRunning('autovacuum%public.a');
        expect(await app.run('', { MIGRATE_DDL_RETRY_FOR: '20s', MIGRATE_DDL_LOCK_TIMEOUT: '500ms' })).toExit(0);
      });
    } else {
      test("what init_connect set outlasts the reset of a file's session", async () => {
        const app = await createApp(secure.address, {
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
        const app = await createApp(secure.address, {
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
    }

    test('a read-only replica is named as one, and serves status', async () => {
      const app = await createApp(plain.address, tables('a', 'b'));
      await app.run('up --step 1');
      // A replica gets the primary's mark, and none of its locks.
      app.write({
        'marked/1-c.js': migration(`await sql('INSERT INTO a VALUES (1)'); ${gate()}`, '', 'transaction: false'),
      });
      const primary = app.start('--dir marked --table other');
      await app.reached();
      primary.kill();
      if (isPostgres) {
        await plain.stop();
        writeFileSync(join(plain.data, 'standby.signal'), '', { mode: 0o644 });
        await plain.start();
      } else {
        await app.query('SET GLOBAL read_only = 1');
      }
      expect((await app.run()).error).toMatchObject({ exitCode: 2, msg: expect.stringMatching(/read-only.*replica/) });
      expect(await app.states()).toEqual({ '1-a.js': 'applied', '2-b.js': 'pending' });
      expect(await app.run('wait --dir marked --table other --lock-timeout 300ms')).toExit(7);
    });
  });
}

(hasMariadb && existsSync(GALERA) ? test : test.skip)(
  'a Galera node gets a warning that the lock is local',
  async () => {
    const settings = {
      'wsrep-on': 'ON',
      'wsrep-provider': GALERA,
      'wsrep-cluster-address': 'gcomm://',
      'wsrep-node-address': '127.0.0.1',
      'wsrep-provider-options': `gmcast.listen_addr=tcp://127.0.0.1:${await freePort()};gcache.size=8M`,
      'binlog-format': 'ROW',
    };
    const node = await startMariadb({ settings });
    try {
      const result = await (await createApp(node.address, tables('a'))).run();
      expect(result).toExit(0);
      expect(result.all('lock.local')).toMatchObject([
        { level: 'warn', msg: expect.stringContaining('local to one node') },
      ]);
    } finally {
      await node.remove();
    }
  },
);

(hasMariadb ? describe : describe.skip)('a server that is not what it seems', () => {
  let server;
  beforeAll(async () => (server = await startMariadb()));
  afterAll(() => server.remove());

  test('that folds names keeps its history through dropAllTables', async () => {
    await server.stop();
    await server.start(['--lower-case-table-names=1']);
    const app = await createApp(server.address, { ...tables('a'), '2-b.js': migration('await q.dropAllTables();') });
    expect(await app.run()).toExit(0);
    expect([await app.allTables(), await app.history()]).toEqual([
      ['lockstep_journal', 'sequelizemeta'],
      ['1-a.js', '2-b.js'],
    ]);
  });

  test.each([
    ['version=8.0.11-TiDB-v6.5.0', /TiDB/],
    ['version=8.0.30-Vitess', /Vitess/],
    ['innodb-read-only', /read-only/],
  ])('with --%s is refused by name', async (option, name) => {
    const app = await createApp(server.address, tables('a'));
    await server.stop();
    await server.start([`--${option}`]);
    expect((await app.run()).error).toMatchObject({ exitCode: 2, msg: expect.stringMatching(name) });
  });
});

// Beside any older transaction the server would index such rows under sequelize-cli too.
describe('on a PostgreSQL where nothing else runs', () => {
  let server;
  beforeAll(async () => (server = await startPostgres({ settings: { autovacuum: 'off' } })));
  afterAll(() => server.remove());

  test.each([
    ['a row that was deleted does not fail an index', "DELETE FROM a WHERE n = 'x'", 'CREATE INDEX ON a ((n::int))', 0],
    [
      'nor one that was corrected',
      "UPDATE a SET n = '2' WHERE n = 'x'",
      'ALTER TABLE a ADD EXCLUDE ((n::int) WITH =)',
      0,
    ],
    [
      'nor does a handler meet one',
      "DELETE FROM a WHERE n = 'x'",
      "DO $$ BEGIN CREATE INDEX ON a ((n::int)); EXCEPTION WHEN others THEN INSERT INTO a VALUES ('x'); END $$",
      0,
    ],
    ['a duplicate does, and nothing stays', "UPDATE a SET n = '1'", 'CREATE UNIQUE INDEX ON a (n)', 1],
  ])('%s', async (_, change, index, code) => {
    const app = await createApp(server.address, {
      '1-a.js': migration(`await sql("${change}"); await sql("${index}");`),
    });
    await app.query(`CREATE TABLE a (n text); CREATE INDEX ON a (n); INSERT INTO a VALUES ('1'), ('x')`);
    expect(await app.run()).toExit(code);
    expect(await app.count("a WHERE n = 'x'")).toBe(code);
  });
});

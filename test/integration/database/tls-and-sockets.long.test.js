const { readFileSync, rmSync } = require('node:fs');
const { networkInterfaces } = require('node:os');
const { makeCertificates } = require('../../servers/certificates');
const { createApp, migration, proxyFor, queryOnce, tables } = require('../../support');
const { canStart, isOracle, startOwnMysql, startPostgres } = require('../../support/own-servers');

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
      startOwnMysql({
        host,
        settings: {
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
  (canStart(dialect) ? describe : describe.skip)(dialect, () => {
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

    (isPostgres ? test : test.skip)(
      'TLS: sslnegotiation=direct starts with the handshake, which needs PostgreSQL 17',
      async () => {
        const app = await createApp(secure.address, reportsTls);
        const firstBytes = [];
        const { env } = await proxyFor(app, { onRequest: (_, data) => firstBytes.push(data[0]) });
        const result = await app.run('', { DATABASE_URL: `${env.DATABASE_URL}?sslnegotiation=direct` });
        const isNewEnough = (await app.values('SHOW server_version_num'))[0] >= 170000;
        expect([firstBytes[0], result.code === 0]).toEqual([0x16, isNewEnough]);
      },
    );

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
  });
}

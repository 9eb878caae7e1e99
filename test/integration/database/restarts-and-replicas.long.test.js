const { writeFileSync } = require('node:fs');
const { join } = require('node:path');
const { createApp, gate, migration, tables } = require('../../support');
const { isOracle, onOwnServer } = require('../../support/own-servers');

const WITHOUT_TLS = { mysql: { settings: isOracle && { 'tls-version': '' } } };

for (const dialect of ['postgres', 'mysql']) {
  const isPostgres = dialect === 'postgres';
  onOwnServer(dialect, WITHOUT_TLS[dialect], (server) => {
    test('a restart is exit 3; the next run waits for the server, then recovers or finds the mark', async () => {
      const app = await createApp(server.address, {
        ...tables('a'),
        '2-b.js': migration(`await sql('INSERT INTO a VALUES (1)'); ${gate()}`),
      });
      const runner = app.start();
      await app.reached();
      await server.stop();
      expect(await runner.done).toExit(3);

      app.open();
      // A restart empties MySQL's cache of logins, and the first one without TLS needs the server's key.
      const next = app.start('', isPostgres ? {} : { DATABASE_URL: `${app.url}?allowPublicKeyRetrieval=true` });
      await next.logged('connect.waiting');
      await server.start();
      expect(await next.done).toExit(isPostgres ? 0 : 6);
      expect(await app.count('a')).toBe(1);
    });

    test('a read-only replica is named as one, and serves status', async () => {
      const app = await createApp(server.address, tables('a', 'b'));
      await app.run('up --step 1');
      // A replica gets the primary's mark, and none of its locks.
      app.write({
        'marked/1-c.js': migration(`await sql('INSERT INTO a VALUES (1)'); ${gate()}`, '', 'transaction: false'),
      });
      const primary = app.start('--dir marked --table other');
      await app.reached();
      primary.abandon();
      if (isPostgres) {
        await server.stop();
        writeFileSync(join(server.data, 'standby.signal'), '', { mode: 0o644 });
        await server.start();
      } else {
        await app.query('SET GLOBAL read_only = 1');
      }
      expect((await app.run()).error).toMatchObject({ exitCode: 2, msg: expect.stringMatching(/read-only.*replica/) });
      expect(await app.states()).toEqual({ '1-a.js': 'applied', '2-b.js': 'pending' });
      expect(await app.run('wait --dir marked --table other --lock-timeout 300ms')).toExit(7);
    });
  });
}

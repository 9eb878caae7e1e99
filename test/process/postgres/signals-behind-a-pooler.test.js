const { gate, migration, onPostgres, tables } = require('../../support');
const { ADVISORY_LOCKS, behindPgbouncer } = require('../../support/pooler');

onPostgres((engine) =>
  behindPgbouncer(engine, (pooledApp) => {
    test('a frozen runner that has lost the lock fences the next one out, and cannot commit when it wakes', async () => {
      const app = await pooledApp({
        ...tables('a'),
        '2-b.js': migration(`await sql('INSERT INTO a VALUES (1)'); ${gate()}`),
      });
      const frozen = app.startProcess();
      await app.reached();
      frozen.kill('SIGSTOP');
      await app.endSession(await app.values(`${ADVISORY_LOCKS} AND mode = 'ExclusiveLock'`));
      app.open();
      const next = app.start();
      await next.logged('lock.waiting');
      frozen.kill('SIGCONT');
      expect(await frozen.done).toExit(3);
      expect(await next.done).toExit(0);
      expect(await app.count('a')).toBe(1);
    });

    test('a table lock times out and names its blocker, and a signal cancels on the server', async () => {
      const app = await pooledApp(tables('a'));
      await app.run();
      app.add({ '2-b.js': migration(`await q.addColumn('a', 'n', S.INTEGER); await sql('SELECT pg_sleep(60)');`) });
      const reader = await app.session();
      const [{ pid }] = await reader.query('BEGIN; SELECT * FROM a; SELECT pg_backend_pid() AS pid');
      const runner = app.startProcess('--shutdown-grace 0');
      expect((await runner.logged('table.busy')).msg).toContain(`pid ${pid} `);
      await reader.query('COMMIT');
      await app.untilRunning('pg_sleep');
      runner.kill('SIGTERM');
      expect(await runner.done).toExit(143);
      expect(await app.running('pg_sleep')).toEqual([]);
    });
  }),
);

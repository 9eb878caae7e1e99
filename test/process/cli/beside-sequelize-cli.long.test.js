// The README's table: what each tool does with the same files.
const { join } = require('node:path');
const { gate, migration, onPostgres, ROOT, until } = require('../../support');

const SEQUELIZE_CLI = require.resolve('sequelize-cli/lib/sequelize');
const TOOLS = {
  'sequelize-cli': (app) => app.runNode([SEQUELIZE_CLI, 'db:migrate', '--url', app.url]),
  Umzug: (app) => app.runNode([join(ROOT, 'bench', 'umzug.js')]),
  Lockstep: (app) => app.runProcess(),
};
const WAITING = "SELECT 1 FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'";

onPostgres((engine) => {
  /** Gives what `look` says of each tool, in the order above. */
  function underEach(body, look) {
    return Promise.all(
      Object.entries(TOOLS).map(async ([tool, run]) => {
        const app = await engine.app({ '1-a.js': migration(body) });
        await app.query(`CREATE TABLE a (id int); CREATE TABLE "SequelizeMeta" (name varchar(255) PRIMARY KEY)`);
        return look(app, () => run(app), tool);
      }),
    );
  }

  test('three replicas at once', async () => {
    const runs = await underEach(`await sql('INSERT INTO a VALUES (1)'); ${gate()}`, async (app, run, tool) => {
      const replicas = [run(), run(), run()];
      await (tool === 'Lockstep' ? app.reached() : until(async () => (await app.count('a')) === 3));
      app.open();
      await Promise.all(replicas);
      return app.count('a');
    });
    expect(runs).toEqual([3, 3, 1]);
  });

  test('a file that fails halfway', async () => {
    const body = `await q.addColumn('a', 'n', S.INTEGER); await sql('SELECT nope');`;
    expect(await underEach(body, (app, run) => run().then(() => app.columns('a')))).toEqual([
      ['id', 'n'],
      ['id', 'n'],
      ['id'],
    ]);
  });

  test('a promise that never settles', async () => {
    expect(await underEach('await new Promise(() => {});', async (_, run) => (await run()).code)).toEqual([0, 0, 1]);
  });

  test('a schema change behind a long transaction', async () => {
    const reads = await underEach(`await q.addColumn('a', 'n', S.INTEGER);`, async (app, run) => {
      const [holder, reader] = [await app.session(), await app.session()];
      await holder.query('BEGIN; SELECT FROM a');
      const running = run();
      await until(async () => (await app.values(WAITING)).length);
      const read = await reader.query('SET lock_timeout = 5000; SELECT FROM a').then(
        () => 'gets through',
        () => 'waits',
      );
      await holder.query('COMMIT');
      await running;
      return read;
    });
    expect(reads).toEqual(['waits', 'waits', 'gets through']);
  });
});

const { readFileSync } = require('node:fs');
const { join } = require('node:path');
const {
  CLI,
  create,
  gate,
  migration,
  NODE,
  onBothEngines,
  onPostgres,
  startProgram,
  tables,
  until,
} = require('../../support');
const { only, Tenants } = require('../../support/tenants');

/** Two of four tenants are at the gate. */
async function atWork(engine, env) {
  const app = await engine.app({ '1-a.js': migration(gate() + create('a')) });
  const tenants = await Tenants.create(app, ...'abcd');
  const runner = app.startProcess('--concurrency 2', { MIGRATE_TENANTS: tenants.all, ...env });
  await app.reached();
  await until(() => readFileSync(join(app.dir, 'gate.reached'), 'utf8') === 'xx');
  return { app, tenants, runner };
}

onBothEngines((engine) => {
  test('after a signal the running tenants finish, and no more start', async () => {
    const { app, tenants, runner } = await atWork(engine);
    runner.kill('SIGTERM');
    await runner.logged('stopping');
    app.open();
    const result = await runner.done;
    expect([result.code, tenants.groupsOf(result)]).toEqual([143, { 'applied 1-a.js': 'a,b', 'not started': 'c,d' }]);
  });
});

onPostgres((engine) => {
  test('at the end of the grace period they are cancelled', async () => {
    const { tenants, runner } = await atWork(engine, { MIGRATE_SHUTDOWN_GRACE: '0' });
    runner.kill('SIGINT');
    const result = await runner.done;
    expect([result.code, tenants.groupsOf(result)]).toEqual([130, { stopped: 'a,b', 'not started': 'c,d' }]);
  });

  test('a kill of the run ends its workers, and frees their locks', async () => {
    const { app, tenants, runner } = await atWork(engine);
    runner.kill();
    await runner.done;
    app.add(tables('a'));
    expect(tenants.groupsOf(await tenants.run('--lock-timeout 5s'))).toEqual({ 'applied 1-a.js': 'a,b,c,d' });
  });

  test('a terminal gets one bar, and then a screenful', async () => {
    const failing = `throw new Error('boom in ' + process.env.MIGRATE_TENANT);`;
    const app = await engine.app({
      '1-a.js': migration(only('7', failing) + only('8', failing) + only('9', gate()) + create('a')),
    });
    await Tenants.create(app, ...Array.from({ length: 12 }, (_, at) => at));
    const command = `${NODE} ${CLI} --tenants 't_*' --concurrency 1`;
    const terminal = app.track(
      startProgram('script', ['-qec', command, '/dev/null'], app.surroundings({ NO_COLOR: '1' })),
    );
    await until(() => /\[#{18}--\] 11 of 12 tenants, 2 failed, \d+ s left/.test(terminal.stdout));
    app.open();
    const lines = (await terminal.done).stdout.split('\r\n').map((line) => line.split('\x1b[K').at(-1));
    expect(lines.length).toBeLessThan(16);
    expect(lines.join('\n')).toMatch(
      /^10 applied 1-a\.js: t_0, .* and 5 more\n 2 failed: t_7, t_8\nError: 2 of 12 tenants failed\. Exit 1 for t_7, t_8: /m,
    );
  });
});

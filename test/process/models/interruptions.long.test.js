const { readFileSync } = require('node:fs');
const { join } = require('node:path');
const {
  CLI,
  gate,
  migration,
  NODE,
  onBothEngines,
  onPostgres,
  startProgram,
  table,
  until,
  waitingTest,
} = require('../../support');
const { databasesOf, ID, models, writtenIn } = require('../../support/models');

onBothEngines((engine) => {
  waitingTest('a signal drops the scratch database, and the next run clears what a kill has left', async () => {
    const app = await engine.app({ '1-a.js': migration(gate()) });
    const start = async () => {
      const runner = app.startProcess('rehearse --scratch --debug');
      await runner.logged('migration.start');
      return [runner, /lockstep_scratch_\w+/.exec(runner.stdout)[0]];
    };
    const [[killed, left], [stopped, dropped]] = await Promise.all([start(), start()]);
    expect(await databasesOf(app)).toEqual(expect.arrayContaining([left, dropped]));
    killed.kill();
    stopped.child.kill('SIGTERM');
    await Promise.all([killed.done, stopped.done]);
    expect(await databasesOf(app)).not.toContain(dropped);

    app.add({ '1-a.js': table('a') });
    expect(await app.run('rehearse --scratch')).toExit(0);
    // Another test's run may be the one that is dropping it.
    await until(async () => !(await databasesOf(app)).includes(left), 'the leftover being dropped');
  });
});

onPostgres((engine) => {
  test('on a terminal it asks about a rename, a drop and a required column', async () => {
    const app = await engine.app({
      '1-a.js': migration(`await q.createTable('a', { ${ID}, name: S.STRING }); await q.createTable('b', { ${ID} });`),
    });
    app.write(models(`define('a', { title: T.STRING, n: { type: T.INTEGER, allowNull: false } });`));
    // util-linux's `script` gives the command a terminal.
    const terminal = startProgram('script', ['-qec', `${NODE} ${CLI} create edit --from-models`, '/dev/null'], {
      ...app.surroundings(),
      stdin: 'pipe',
    });
    app.track(terminal);
    for (const [question, answer] of [
      ['Was a.name renamed?', 'title'],
      ['a.n is required', '7'],
      ['The table b has no model', 'keep'],
    ]) {
      await until(() => terminal.stdout.includes(question), question);
      terminal.child.stdin.write(`${answer}\n`);
    }
    expect(await terminal.done).toExit(0);
    expect(writtenIn(app)[0].text).toMatch(/renameColumn\('a', 'name', 'title'\)[^]*defaultValue: 7/);
    expect(readFileSync(join(app.dir, 'lockstep-accepted.txt'), 'utf8')).toMatch(/^b: extra-table$/m);
  });
});

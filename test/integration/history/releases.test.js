const { history } = require('../../../dist/library');
const { create, migration, onBothEngines, onPostgres, table, tables } = require('../../support');

const of = (release) => ({ MIGRATE_RELEASE: release });
const HALF = migration(`${create('h')} throw new Error('boom');`, `await q.dropTable('h');`, 'transaction: false');

async function changesIn(app) {
  const lines = (await app.run('history')).all('history');
  return lines.map(({ action, migration, state, release = '-' }) => `${action} ${migration} ${state} ${release}`);
}

onBothEngines((engine) => {
  async function released() {
    const app = await engine.app(tables('a'));
    await app.run('', of('shop:1'));
    app.add(tables('a', 'b', 'c'));
    await app.run('--step 1', of('shop:2'));
    await app.run('', of('shop:2'));
    return app;
  }

  test('undo --release reverts just that release, however often it is run, and the history keeps all of it', async () => {
    const app = await released();
    await app.run('', of('shop:3'));
    const idle = await app.run('undo --release shop:3');
    expect([idle.code, idle.summary.reverted, idle.all('release.unknown')[0].releases]).toEqual([
      0,
      [],
      ['shop:2', 'shop:1'],
    ]);
    expect((await app.run('undo --release 2')).said).toContain('Did you mean --release shop:2?');

    const undo = () => app.run('undo', { ...of('shop:3'), MIGRATE_UNDO_RELEASE: 'shop:2' });
    expect((await undo()).summary.reverted).toEqual(['3-c.js', '2-b.js']);
    expect((await undo()).summary).toMatchObject({ exitCode: 0, reverted: [] });
    // The variable alone only says who is undoing.
    expect((await app.run('undo --dry-run', of('shop:2'))).summary.planned).toEqual(['1-a.js']);
    expect(await changesIn(app)).toEqual([
      'applied 1-a.js applied shop:1',
      'applied 2-b.js applied shop:2',
      'applied 3-c.js applied shop:2',
      'undone 3-c.js pending shop:3',
      'undone 2-b.js pending shop:3',
    ]);
  });

  test('an old image names the release that can undo what it lacks', async () => {
    const app = await released();
    for (const name of ['2-b.js', '3-c.js']) app.remove(name);
    const advice =
      'The release shop:2 applied 2-b.js, 3-c.js, and its image can revert that with "lockstep undo --release shop:2"';
    for (const command of ['up', 'wait', 'status']) {
      expect((await app.run(command)).all('history.ahead')[0]).toMatchObject({
        msg: expect.stringContaining(advice),
        releases: ['shop:2'],
      });
    }
    const refused = await app.run('undo --release shop:2');
    expect([refused.code, refused.said]).toEqual([5, expect.stringContaining(advice)]);
  });

  test('failures and verdicts are listed, and neither moves a file to another release', async () => {
    const [first, second] = ["it's $1", 'zwölf\\'];
    const app = await engine.app(tables('a'));
    await app.sequelizeCli(['db:migrate', '--url', app.url]);
    app.add({ '2-b.js': table('b'), '3-h.js': migration(`throw new Error('boom');`) });
    await app.run('', of(first));
    app.add({ '3-h.js': HALF });
    await app.run('', of(first));
    await app.run('resolve 3-h --as applied', of(second));
    app.add({ '2-b.js': `${table('b')}// edited`, '4-d.js': table('d') });
    await app.run('resolve 2-b --as applied', of(second));
    await app.run('baseline --to 4-d', of(second));
    expect((await app.run(['undo', '--release', second])).summary.reverted).toEqual([]);
    const undone = await app.run(['undo', '--release', first]);
    expect([undone.summary.reverted, undone.all('release.not-last')[0].migrations]).toEqual([
      ['3-h.js', '2-b.js'],
      ['4-d.js'],
    ]);
    await app.run('undo 1-a');

    expect(await changesIn(app)).toEqual([
      'applied 1-a.js applied -',
      `applied 2-b.js applied ${first}`,
      `failed 3-h.js pending ${first}`,
      `failed 3-h.js half-applied ${first}`,
      `resolved 3-h.js applied ${second}`,
      `resolved 2-b.js applied ${second}`,
      `baselined 4-d.js applied ${second}`,
      'undone 3-h.js pending -',
      'undone 2-b.js pending -',
      'undone 1-a.js pending -',
    ]);
    expect((await history({ url: app.url, cwd: app.dir }))[3]).toMatchObject({ name: '3-h.js', failedWith: 6 });
    expect((await app.runPlain('history --log-format pretty')).stdout).toMatch(
      /UTC, release it's \$1\n {2}applied {4}2-b\.js\n {2}failed {5}3-h\.js \(exit 1, left pending\)\n/,
    );
  });

  test('a role that may not keep the changes migrates as before, and is told only if it names a release', async () => {
    const app = await engine.app(tables('a'));
    await app.run();
    await app.query(`DROP TABLE ${engine.isPostgres ? 'lockstep.changes' : 'lockstep_changes'}`);
    const { user, env } = await app.createRole();
    if (engine.isPostgres) await app.query(`GRANT USAGE ON SCHEMA lockstep TO ${user}`);
    for (const name of [app.historyTable, app.journalTable]) {
      await app.query(`GRANT SELECT, INSERT, UPDATE, DELETE ON ${name} TO ${user}`);
    }
    for (const [name, release, warnings] of [
      ['2.js', undefined, 0],
      ['3.js', 'shop:2', 1],
    ]) {
      app.add({ [name]: migration(`await sql('SELECT 1');`) });
      const result = await app.run('', { ...env, ...(release && of(release)) });
      expect([result.summary.applied, result.all('release.unrecorded').length]).toEqual([[name], warnings]);
    }
  });
});

onPostgres((engine) => {
  test('the changes follow a journal that moves beside the history', async () => {
    const app = await engine.app(tables('a', 'b'));
    await app.run('--step 1', of('1'));
    await app.run('--journal beside', of('2'));
    expect(await changesIn(app)).toEqual(['applied 1-a.js applied 1', 'applied 2-b.js applied 2']);
    expect(await app.values(`SELECT nspname FROM pg_namespace WHERE nspname = 'lockstep'`)).toEqual([]);
  });
});

const { create, gate, migration, onBothEngines, onPostgres, postDeploy, table, tables } = require('../../support');

const RELEASE = { '2-drop.js': postDeploy(migration(`await q.dropTable('a');`, create('a'))), '3-c.js': table('c') };
const needing = (name, text) => `// lockstep:needs ${name}\n${text}`;

onBothEngines((engine) => {
  async function deployed(files) {
    const app = await engine.app(tables('a'));
    await app.run();
    app.add(files);
    return app;
  }

  test('the pre phase leaves a post-deploy file out, and nothing waits for it or calls it out of order', async () => {
    const app = await deployed(RELEASE);
    expect((await app.run('up --phase post')).said).toContain('the pre phase has yet to apply 3-c.js');
    expect(await app.run('status --check --phase pre')).toExit(7);
    const pre = await app.run('', { MIGRATE_PHASE: 'pre' });
    expect(pre.summary).toMatchObject({ applied: ['3-c.js'], deferred: ['2-drop.js'] });
    expect((await app.run('--phase pre --strict')).all('migration.deferred')[0].migrations).toEqual(['2-drop.js']);
    expect(await app.tables()).toEqual(['a', 'c']);

    expect(await app.run('wait --strict --lock-timeout 0')).toExit(0);
    expect(await app.run('status --check')).toExit(7);
    const status = await app.run('status --check --strict --phase pre');
    expect(status).toExit(0);
    expect(status.all('status')[1]).toMatchObject({ state: 'pending', postDeploy: true, note: 'post-deploy' });
    expect((await app.run('--phase post --strict')).summary.applied).toEqual(['2-drop.js']);
    expect(await app.tables()).toEqual(['c']);
  });

  test('a first install applies everything in order, even if it takes two runs, and the next release does not', async () => {
    const stumbling = migration(`if (process.env.FAIL) throw new Error('boom'); ${create('b')}`);
    const app = await engine.app({ ...tables('a'), '1a-b.js': stumbling, ...RELEASE });
    expect(await app.run('--phase pre', { FAIL: '1' })).toExit(1);
    expect((await app.run('--phase pre')).summary.applied).toEqual(['1a-b.js', '2-drop.js', '3-c.js']);
    app.add({ '4-d.js': postDeploy(table('d')) });
    expect((await app.run('--phase pre')).summary).toMatchObject({ applied: [], deferred: ['4-d.js'] });
    await app.run('undo');
    expect((await app.run('--phase pre')).summary).toMatchObject({ applied: ['3-c.js'], deferred: ['4-d.js'] });
  });

  test('an install that has failed does not take in the post-deploy file of a later release', async () => {
    const stumbling = postDeploy(migration(`if (process.env.FAIL) throw new Error('boom');`));
    const app = await engine.app({ ...tables('a'), '1a-b.js': stumbling });
    expect(await app.run('--phase pre', { FAIL: '1' })).toExit(1);
    app.add(RELEASE);
    const { summary } = await app.run('--phase pre');
    expect(summary).toMatchObject({ applied: ['1a-b.js', '3-c.js'], deferred: ['2-drop.js'] });
  });

  test('the command that resumes a pre phase stays in that phase', async () => {
    const half = migration(`${create('b')} if (process.env.FAIL) throw new Error('boom');`, '', 'transaction: false');
    const app = await deployed({ ...RELEASE, '1a-half.js': half });
    const { remedy } = (await app.run('--phase pre', { FAIL: '1' })).error;
    const { summary } = await app.run(/"lockstep (up .*?)"/.exec(remedy)[1]);
    expect(summary).toMatchObject({ applied: ['1a-half.js', '3-c.js'], deferred: ['2-drop.js'] });
  });

  test('no part of a needs comment is passed over', async () => {
    const app = await deployed(RELEASE);
    for (const [comment, code] of [
      ['lockstep:needs 1-a 2-drop', 5],
      ['lockstep:needs 1-a,', 5],
      ['lockstep:needs 1-a lockstep:post-deploy', 2],
      ['lockstep needs 2-drop', 2],
      ['lockstep:needs 1-a, 3-c', 0],
    ]) {
      app.add({ '4-d.js': `// ${comment}\n${table('d')}` });
      expect(await app.run('--phase pre --dry-run')).toExit(code);
    }
  });

  test('a backfill that is called inside an ordinary file is refused, as it would do nothing', async () => {
    const inside = migration(`await require('sequelize-lockstep').backfill({ table: 'a', set: { id: 1 } });`);
    const app = await deployed({ '2-fill.js': inside });
    const refused = await app.run();
    expect([refused.code, refused.said]).toEqual([2, expect.stringContaining('does not export the result')]);
  });

  test('a file that needs a skipped post-deploy file stops the pre phase before anything runs', async () => {
    const app = await deployed({ ...RELEASE, '4-d.js': needing('2-drop', table('d')) });
    const refused = await app.run('--phase pre');
    expect(refused).toExit(5);
    expect(refused.said).toMatch(/4-d\.js needs 2-drop\.js, a post-deploy .* First deploy the release/);
    expect(await app.history()).toEqual(['1-a.js']);
    expect((await app.run()).summary.applied).toEqual(['2-drop.js', '3-c.js', '4-d.js']);
  });

  test('a post-deploy file that is running or half-applied keeps no pod down, but stops the next Job', async () => {
    const half = migration(`${create('b')} ${gate()} throw new Error('boom');`, '', 'transaction: false');
    const app = await deployed({ '2-half.js': postDeploy(half) });
    const podsStart = async () => {
      for (const args of ['wait', '--phase pre --init-container', 'status --check --phase pre']) {
        expect(await app.run(`${args} --lock-timeout 0`)).toExit(0);
      }
    };
    const post = app.start('--phase post');
    await app.reached();
    await podsStart();
    app.open();
    expect(await post.done).toExit(6);
    await podsStart();
    expect(await app.run('--phase pre')).toExit(6);
    app.add({ '2-half.js': postDeploy(half.replace(/throw.*?;/, '')) });
    expect((await app.run('--phase pre --resume')).summary.applied).toEqual(['2-half.js']);
  });
});

onPostgres((engine) => {
  test('the comments count in every format and encoding, and a need that cannot be met says why', async () => {
    const app = await engine.app(tables('a'));
    const run = (args) => app.run(args, { MIGRATE_SQL: 'true', MIGRATE_COFFEE: 'true' });
    await run();
    const files = {
      '2.sql': '-- lockstep:post-deploy\r\nSELECT 1;',
      '3.ts': '/**\n * Lockstep: post-deploy\n */\nexport async function up() {}',
      '3a.ts': `'lockstep:post-deploy';\nexport async function up() {}`,
      '4.coffee': '# lockstep:post-deploy\nexports.up = ->',
      '5.js': Buffer.from(`\uFEFF'use strict'; /* lockstep:post-deploy */ ${table('e')}`, 'utf16le'),
    };
    app.add({ ...files, '6.js': `'lockstep:needs 1-a';\n${needing('1-a.ts, 1-a.', table('f'))}` });
    expect((await run('--phase pre')).summary).toMatchObject({ applied: ['6.js'], deferred: Object.keys(files) });

    expect((await run('--dry-run')).all('file.comment').map(({ migration }) => migration)).toEqual(['3.ts']);
    for (const comment of [
      'lockstep:post-deply',
      '@lockstep:post-deploy',
      'lockstep post-deploy',
      'lockstep:need 1-a',
    ]) {
      app.add({ '7.js': `// ${comment}\n${table('g')}` });
      expect(await run('--phase pre')).toExit(2);
    }
    for (const [name, why] of [
      ['1-typo', 'neither the folder nor the history has that name'],
      ['', 'needs "", and neither'],
      ['7.js', 'does not sort before it'],
    ]) {
      app.add({ '7.js': needing(name, table('g')) });
      expect((await run('--dry-run')).said).toContain(why);
    }
  });
});

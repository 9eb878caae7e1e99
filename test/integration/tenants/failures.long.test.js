const { create, migration, onBothEngines, tables, waitingTest } = require('../../support');
const { only, withTenants } = require('../../support/tenants');

const BOOM = `throw new Error('boom');`;

onBothEngines((engine) => {
  waitingTest('a typo or an empty list runs nothing, and only --create-tenants makes a tenant', async () => {
    const [app, tenants] = await withTenants(engine, tables('a'), 'acme');
    const [acme, typo] = [tenants.name('acme'), tenants.name('acmee')];
    app.write({ 'empty.txt': '# nobody yet\n' });
    for (const [args, said] of [
      [['--tenants', `${acme},${typo}`], `The tenant ${typo} does not exist. Nothing was run. Did you mean ${acme}?`],
      [['--tenants', `${acme},nobody*`], 'nobody* gives no tenant'],
      [['--tenants', ','], 'gives no tenant'],
      [['--tenants-file', 'empty.txt'], 'gives no tenant'],
      [['--tenants-query', `SELECT '${acme}' WHERE 1 = 0`], 'gives no tenant'],
      [['--tenants-query', 'CREATE TABLE made (id INTEGER)'], 'The query for tenants failed'],
      [['--tenants', acme, '--canary', typo], 'is no tenant'],
      [['--shard', '1/2'], 'only with tenants'],
    ]) {
      const result = await app.run(args);
      expect([result.code, result.said]).toEqual([2, expect.stringContaining(said)]);
    }
    expect((await app.run('', { MIGRATE_TENANTS: '' })).said).toContain('MIGRATE_TENANTS is empty');
    const withOwn = await app.run(['--tenants', `${app.database}*`, '--tenant-kind', 'database']);
    expect(withOwn.said).toContain('the database that the run connects to');
    expect([await app.allTables(), await app.allTables(acme)]).toEqual([[], []]);
    const made = await app.run(['--tenants-query', `SELECT '${acme}' UNION SELECT '${typo}'`, '--create-tenants']);
    expect(tenants.groupsOf(made)).toEqual({ 'applied 1-a.js': 'acme,acmee' });
  });

  waitingTest(
    'failures are grouped, the gravest gives the code, each has its mend, and a rerun takes only those',
    async () => {
      const [app, tenants] = await withTenants(engine, tables('a'), 'a', 'b', 'c', 'd', 'e', 'f');
      await tenants.run();
      const second = (failing) =>
        migration(
          failing ? only('b', BOOM) + only('c', BOOM) + create('b') + only('d', BOOM) : create('b'),
          '',
          'transaction: false',
        );
      app.add({ '2-b.js': second(true) });
      const failed = await tenants.run();
      expect(failed).toExit(6);
      expect(tenants.groupsOf(failed)).toEqual({ 'applied 2-b.js': 'a,e,f', failed: 'b,c,d' });
      expect(failed.error.msg).toMatch(
        /^3 of 6 tenants failed, in 2 ways\. Exit 6 for \w+_d: 2-b\.js failed after 1 statement/,
      );
      expect(failed.all('tenants.failed')).toMatchObject([
        { exitCode: 1, tenants: [tenants.name('b'), tenants.name('c')] },
      ]);

      const listed = await tenants.run('status --check');
      expect(listed).toExit(6);
      expect(tenants.groupsOf(listed)).toEqual({
        'up to date': 'a,e,f',
        'with 2-b.js pending': 'b,c',
        'with 2-b.js half-applied': 'd',
      });
      expect(await tenants.run('wait --tolerate 0')).toExit(6);
      expect(await tenants.run('wait --tolerate 2 --lock-timeout 0')).toExit(7);
      expect((await tenants.run('wait --tolerate 3')).all('tenants.tolerated')[0].tenants).toHaveLength(3);

      app.add({ '2-b.js': second(false) });
      for (const short of ['b', 'd']) {
        const { remedy } = failed.all('tenant.failed').find(({ tenant }) => tenant === tenants.name(short));
        const mended = await tenants.run(/"lockstep (up.*?)"/.exec(remedy)[1]);
        expect(mended).toExit(0);
        expect(mended.all('tenant.done')).toMatchObject([{ tenant: tenants.name(short) }]);
      }
      const rerun = await tenants.run('--debug');
      expect(rerun.all('lock.acquired').map(({ tenant }) => tenant)).toEqual([tenants.name('c')]);
      expect(rerun.summary.tenants).toEqual({ total: 6, failed: 0, notStarted: 0 });
    },
  );

  waitingTest('a canary goes first and stops the rest, in every shard, and --max-failures starts no more', async () => {
    const [app, tenants] = await withTenants(
      engine,
      { '1-a.js': migration(only('z', BOOM) + only('a', BOOM) + create('a')) },
      'a',
      'b',
      'c',
      'z',
    );
    const canary = { MIGRATE_CANARY: tenants.name('z') };
    const stopped = await tenants.run('', canary);
    expect([stopped.code, tenants.groupsOf(stopped)]).toEqual([1, { failed: 'z', 'not started': 'a,b,c' }]);
    expect(tenants.groupsOf(await tenants.run('--max-failures 1 --concurrency 1'))).toEqual({
      failed: 'a',
      'not started': 'b,c,z',
    });

    app.add(tables('a'));
    const shards = await Promise.all([1, 2].map((shard) => tenants.run(`--shard ${shard}/2`, canary)));
    const applied = shards.flatMap((result) => result.all('migration.applied').map(({ tenant }) => tenant));
    expect(applied.sort()).toEqual(['a', 'b', 'c', 'z'].map((name) => tenants.name(name)));
  });

  waitingTest('no tenant sees what another has left in the process, and a crash ends only its own', async () => {
    const counting = `const helper = require('./lib/helper');
      console.log(++helper.count, process.env.LEFT, process.pid);
      process.env.LEFT = 'behind';
      ${only('c', 'setInterval(() => {}, 1000);')} ${only('d', `process.kill(process.pid, 'SIGKILL');`)} ${only('e', 'await new Promise(() => {});')}`;
    const [app, tenants] = await withTenants(
      engine,
      { '1-a.js': migration(counting), 'lib/helper.js': 'exports.count = 0;' },
      ...'abcdef',
    );
    const result = await tenants.run('--concurrency 1');
    expect([result.code, tenants.groupsOf(result)]).toEqual([1, { 'applied 1-a.js': 'a,b,c,f', failed: 'd,e' }]);
    expect(result.all('tenant.failed').map(({ msg }) => /SIGKILL|never settles/.exec(msg)[0])).toEqual([
      'SIGKILL',
      'never settles',
    ]);
    const printed = result.all('console').map(({ msg }) => msg.split(' '));
    expect(new Set(printed.map(([count, left]) => `${count} ${left}`))).toEqual(new Set(['1 undefined']));
    expect(new Set(printed.slice(0, 3).map(([, , pid]) => pid)).size).toBe(1);
    expect(await app.allTables()).toEqual([]);
  });

  waitingTest("the application's models reach their own tenant, or are refused", async () => {
    const [app, tenants] = await withTenants(
      engine,
      { ...tables('a'), '2-row.js': migration(`await require('../models').create({ id: 1 });`) },
      'a',
      'b',
    );
    app.linkPackages();
    const modelsOn = (login) => ({
      'models.js': `const { Sequelize } = require('sequelize');
        module.exports = new Sequelize(${login}).define('a', {}, { tableName: 'a', timestamps: false });`,
    });
    app.write(
      modelsOn(engine.isPostgres ? `process.env.DATABASE_URL, { schema: 'public' }` : JSON.stringify(app.config)),
    );
    const refused = await tenants.run();
    expect([refused.code, refused.error.msg]).toEqual([2, expect.stringContaining('would not reach this tenant')]);
    app.write(modelsOn('process.env.DATABASE_URL, { logging: false }'));
    expect(await tenants.run()).toExit(0);
    expect([await app.count(tenants.quoted('a', 'a')), await app.count(tenants.quoted('b', 'a'))]).toEqual([1, 1]);
  });

  waitingTest('a file of URLs needs no other database, and none of them reaches the log', async () => {
    const [one, other] = [await engine.app(tables('a')), await engine.app()];
    const away = one.urlVia({ port: 1 });
    one.write({ 'tenants.txt': `${one.url}\r\n\r\nthe other ${other.url}\r\naway ${away}\r\n` });
    const result = await one.run('--tenants-file tenants.txt --connect-timeout 0', { DATABASE_URL: undefined });
    expect([result.code, result.stdout.includes('://')]).toEqual([3, false]);
    expect(result.error.remedy).toContain('"lockstep up --tenants-file tenants.txt --tenants away"');
    expect(
      result
        .all('tenant.done')
        .map(({ tenant }) => tenant)
        .sort(),
    ).toEqual([one.database, 'the other']);
    expect([await one.tables(), await other.tables()]).toEqual([['a'], ['a']]);
  });
});

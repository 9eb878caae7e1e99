const { readdirSync, readFileSync } = require('node:fs');
const { join } = require('node:path');
const YAML = require('yaml');
const { NODE, ROOT, until } = require('../support/command');
const { addOne, makeCounters, tally } = require('../support/counters');
const { migration, postDeploy, table, tables } = require('../support/migrations');
const { APPLICATION, stateOf, withEachHelm } = require('./support');
const { unlessMissing } = require('./support/api');

const EXAMPLE = join(ROOT, 'examples', 'rename-column');
const { lockstep: WITH_POST } = YAML.parse(readFileSync(join(EXAMPLE, 'values.yaml'), 'utf8'));
const POST = { 'lockstep/phase': 'post' };
const ROWS = 200_000;
const DROP = { '2-drop.js': postDeploy(migration(`await q.dropTable('a');`)) };

const isOf = (tag) => (pod) => pod.spec.containers[0].image.endsWith(`:${tag}`);

/** How the post-deploy Job's pod for that version ended. */
async function postJobOf(shop, tag) {
  const hasEnded = (pod) => isOf(tag)(pod) && stateOf(pod, 'migrate').terminated;
  const pod = await shop.untilPod(POST, hasEnded);
  return {
    code: stateOf(pod, 'migrate').terminated.exitCode,
    // A pod that Helm has deleted goes, with its log, a moment after it has ended.
    output: (await shop.logOf(pod, 'migrate').catch(unlessMissing)) ?? '',
  };
}

/** Waits until that version's Job has seen its rollout. The Job of a rollback may still be logging the same words. */
const untilWatching = (shop, tag) => shop.untilLogged(POST, 'migrate', 'for the Deployment shop, it', isOf(tag));

/** A version whose pods never get to serve, as their image cannot be pulled. */
const BROKEN = { image: 'shop:missing' };

withEachHelm(
  'the example renames a column under old and new clients, and nothing fails, is lost or waits',
  async (shop) => {
    const { app } = shop;
    const names = readdirSync(join(EXAMPLE, 'migrations')).sort();
    for (const [release, last] of [
      [1, 1],
      [2, 3],
      [3, 5],
    ]) {
      const files = names.slice(0, last).map((name) => [name, readFileSync(join(EXAMPLE, 'migrations', name), 'utf8')]);
      shop.build(`${release}.0.0`, Object.fromEntries(files), [
        NODE,
        join(__dirname, 'support', 'customers-client.js'),
        `${release}`,
        app.dir,
      ]);
    }
    const deploy = (tag, replicas = 2) =>
      shop.deploy(tag, { lockstep: WITH_POST, values: { replicas }, flags: ['--wait'] });

    expect(await deploy('1.0.0', 0)).toExit(0);
    await app.query(`INSERT INTO customers (name) SELECT 'customer ' || i FROM generate_series(1, ${ROWS}) i`);
    expect(await deploy('1.0.0')).toExit(0);

    // Skipping a release is refused before anything runs.
    expect((await deploy('3.0.0')).output).toContain('4-require-full-name.js needs 3-backfill-full-name.js');
    expect(await app.history()).toEqual(names.slice(0, 1));

    for (const [tag, last] of [
      ['2.0.0', 3],
      ['3.0.0', 5],
    ]) {
      expect(await deploy(tag)).toExit(0);
      expect(await postJobOf(shop, tag)).toExit(0);
      expect(await app.history()).toEqual(names.slice(0, last));
    }
    expect(await app.columns('customers')).toEqual(['id', 'full_name']);

    expect(await deploy('3.0.0', 0)).toExit(0);
    await until(() => shop.pods(APPLICATION).every(({ isGone }) => isGone), 'the last pod ending');
    const reports = readFileSync(join(app.dir, 'reports'), 'utf8').trim().split('\n').map(JSON.parse);
    const stored = new Map(
      (await app.query('SELECT id, full_name FROM customers')).map(({ id, full_name }) => [id, full_name]),
    );
    const written = Object.assign({}, ...reports.map((report) => report.written));
    const expected = (id) => written[id] ?? `customer ${id}`;
    const [queries, longestMs] = [
      reports.reduce((sum, one) => sum + one.queries, 0),
      Math.max(...reports.map((one) => one.longestMs)),
    ];
    console.log(`${queries} queries, of which the slowest took ${Math.round(longestMs)} ms`);
    expect(reports.map(({ release }) => release).sort()).toEqual(['1', '1', '2', '2', '3', '3']);
    expect(reports.flatMap(({ errors }) => errors)).toEqual([]);
    expect([...stored.keys(), ...Object.keys(written)].filter((id) => stored.get(id) !== expected(id))).toEqual([]);
    expect(longestMs).toBeLessThan(1000);
  },
);

withEachHelm(
  'a rollout that fails or is rolled back runs nothing, though the old pods are healthy',
  async (shop, version) => {
    const { app } = shop;
    shop.build('1.0.0', tables('a'));
    for (const tag of ['2.0.0', '3.0.0', '4.0.0', '5.0.0']) shop.build(tag, { ...tables('a'), ...DROP });
    const deploy = (tag, options) => shop.deploy(tag, { lockstep: WITH_POST, ...options });
    expect(await deploy('1.0.0', { flags: ['--wait'] })).toExit(0);

    const rollsBack = version === '3' ? '--atomic' : '--rollback-on-failure';
    expect((await deploy('2.0.0', { values: BROKEN, flags: [rollsBack, '--timeout=12s'] })).output).toContain(
      'rolled back',
    );
    expect((await postJobOf(shop, '2.0.0')).code).not.toBe(0);

    // Helm knows nothing of this rollback, so the Job outlives it.
    expect(await deploy('3.0.0', { values: BROKEN })).toExit(0);
    await untilWatching(shop, '3.0.0');
    expect(await shop.run('kubectl', 'rollout', 'undo', 'deployment/shop')).toExit(0);
    expect(await postJobOf(shop, '3.0.0')).toEqual({
      code: 7,
      output: expect.stringContaining('has left the release'),
    });

    // Here the init container goes on naming the release.
    const flags = version === '3' ? [] : ['--force-conflicts'];
    expect(await deploy('5.0.0', { values: BROKEN, flags })).toExit(0);
    await untilWatching(shop, '5.0.0');
    expect(await shop.run('kubectl', 'set', 'image', 'deployment/shop', 'shop=shop:1.0.0')).toExit(0);
    expect(await postJobOf(shop, '5.0.0')).toExit(7);
    await shop.untilServing('1.0.0');

    await shop.run('kubectl', 'patch', 'deployment/shop', '-p', '{"spec":{"progressDeadlineSeconds":3}}');
    expect(await deploy('4.0.0', { values: BROKEN, flags })).toExit(0);
    expect(await postJobOf(shop, '4.0.0')).toEqual({ code: 7, output: expect.stringContaining('progress deadline') });
    expect([shop.serving(), await app.tables()]).toEqual([['shop:1.0.0'], ['a']]);
  },
);

withEachHelm(
  'a long backfill holds up neither Helm nor the next release, and stops at a rollback',
  async (shop, version) => {
    const { app } = shop;
    const slowly = `while (!require('fs').existsSync('${app.dir}/quick') && Math.random() < 0.9) await new Promise((go) => setTimeout(go, 20));`;
    const second = { ...tables('a'), '2-fill.js': addOne(slowly, 'batchSize: 5'), '3-drop.js': DROP['2-drop.js'] };
    shop.build('1.0.0', tables('a'));
    shop.build('2.0.0', second);
    for (const tag of ['3.0.0', '4.0.0']) shop.build(tag, { ...second, '4-d.js': table('d') });
    const flags = ['--wait', ...(version === '3' ? ['--wait-for-jobs'] : ['--force-conflicts'])];
    const deploy = (tag) => shop.deploy(tag, { lockstep: WITH_POST, flags });
    await makeCounters(app, 3000);

    expect(await deploy('1.0.0')).toExit(0);
    expect(await deploy('2.0.0')).toExit(0);
    await until(async () => (await tally(app))[1], 'the first batch');
    expect(await deploy('3.0.0')).toExit(0);
    // Helm's signal and the Job's own look at the Deployment come at about the same time.
    expect([7, 143]).toContain((await postJobOf(shop, '2.0.0')).code);
    await shop.untilLogged(POST, 'migrate', 'backfill.resumed');

    expect(await shop.run('kubectl', 'rollout', 'undo', 'deployment/shop', '--to-revision=1')).toExit(0);
    expect(await postJobOf(shop, '3.0.0')).toExit(7);
    expect(await app.tables()).toEqual(['a', 'counters', 'd']);

    app.write({ quick: '' });
    expect(await deploy('4.0.0')).toExit(0);
    expect(await postJobOf(shop, '4.0.0')).toExit(0);
    expect([await app.tables(), await tally(app)]).toEqual([['counters', 'd'], { 1: 3000 }]);
  },
);

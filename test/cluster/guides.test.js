// Runs the guides' commands for helm and kubectl, as they are printed.
const { general } = require('../manual/reader');
const { create, migration, table, tables } = require('../support/migrations');
const { ROOT } = require('../support/paths');
const { MIGRATION, stateOf, withEachHelm } = require('./support');
const { fillIn, inProse, readGuides } = require('./support/guides');

const {
  'helm: Add the chart': { commands: ADD_CHART },
  'helm: Give it the database': { commands: ADD_SECRETS },
  'helm: Deploy': DEPLOY,
  'helm: If it fails': FAILING_DEPLOY,
  'alerts: When it fires': SHOW_EXIT_CODES,
  'failed-deploy: Read the error': { commands: SHOW_FAILURES },
  'failed-deploy: Running a command in the cluster': { commands: SHOW_STATUS },
  'failed-deploy: By hand': { commands: RESOLVE },
  'rolling-back: In the cluster': { commands: ROLL_BACK },
  ...untried
} = readGuides();
const [IN_CLUSTER] = /^in_cluster\(\) \{$.*?^\}\n/ms.exec(SHOW_STATUS);
const [UNDO] = /in_cluster .*/.exec(ROLL_BACK);
const FAIL = `await sql('SELECT * FROM nowhere');`;

const bash = (shop, script) => shop.run('bash', '-c', script);
const eventsIn = ({ stdout }) =>
  stdout
    .split('\n')
    .filter((line) => line.startsWith('{'))
    .map((line) => JSON.parse(line));
/** jq prints each object over several lines, and only the last of them begins with a closing brace. */
const objectsFromJq = ({ stdout }) => JSON.parse(`[${stdout.replaceAll('\n}\n{', '},{')}]`);

async function deployTwoVersions(shop) {
  shop.build('1', tables('a'));
  shop.build('2', tables('a', 'b', 'c'));
  for (const tag of ['1', '2']) expect(await shop.deploy(tag)).toExit(0);
  await shop.untilServing('2');
}

test('the guides print no command that is not run here, but for the two builds that test/image does with podman', () => {
  expect(Object.keys(untried)).toEqual(['helm: Build the image']);
});

withEachHelm('the guide to Helm does what it says, and the guide to alerts finds the exit code', async (shop) => {
  const first = { '1-create-customers.js': table('customers') };
  shop.build('1.0.0', first);
  shop.build('2.0.0', { ...first, '2-index-email.js': migration(`await q.addIndex('customers', ['email']);`) });
  Object.assign(shop.env, { LOCKSTEP: ROOT, OWNER_URL: shop.app.url, APP_URL: shop.app.url });
  const startAfresh = 'rm -r shop; kubectl delete secret shop-database shop-database-owner';
  expect(await bash(shop, `set -e; ${startAfresh}\n${ADD_CHART}${ADD_SECRETS}`)).toExit(0);

  for (const { commands, shown } of [DEPLOY, FAILING_DEPLOY, SHOW_EXIT_CODES]) {
    const { stdout } = await bash(shop, commands);
    expect(general(stdout.replaceAll(shop.app.database, 'shop'))).toContain(general(shown));
  }
  expect(await shop.revisions()).toEqual(['deployed', 'failed']);
  await shop.untilServing('1.0.0');
});

for (const hook of [true, false]) {
  withEachHelm(`the log query shows every attempt of a failed ${hook ? 'hook' : 'plain Job'}`, async (shop) => {
    const loseConnectionOnce = `const fs = require('fs');
    if (!fs.existsSync('tried')) { fs.writeFileSync('tried', ''); await sql('SELECT pg_terminate_backend(pg_backend_pid())'); }`;
    shop.build('1', { '1-a.js': migration(loseConnectionOnce + FAIL, '', 'transaction: true,') });
    await shop.deploy('1', { lockstep: { job: { hook: hook } }, values: { replicas: 0 } });
    await shop.untilPod(MIGRATION, (pod) => stateOf(pod, 'migrate').terminated?.exitCode === 1);
    // The query has to leave out this Job's log.
    expect(await bash(shop, SHOW_STATUS)).toExit(0);

    const shown = objectsFromJq(await bash(shop, SHOW_FAILURES));
    const outcomes = shown.map(({ event, exitCode }) => `${event} ${exitCode}`);
    expect(outcomes.sort()).toEqual(['error 1', 'error 3', 'summary 1', 'summary 3']);
    expect(shown.find(({ event, exitCode }) => event === 'error' && exitCode === 1)).toMatchObject({
      migration: '1-a.js',
      statement: expect.stringContaining('nowhere'),
      remedy: expect.any(String),
    });
  });
}

withEachHelm('a half-applied migration is shown by `status`, and settled by `resolve`', async (shop) => {
  shop.build('1', { '1-a.js': migration(create('a') + FAIL, '', 'transaction: false,') });
  expect(await shop.deploy('1')).toExit(1);

  const status = await bash(shop, SHOW_STATUS);
  expect(status).toExit(0);
  expect(eventsIn(status)).toContainEqual(expect.objectContaining({ migration: '1-a.js', state: 'half-applied' }));

  expect(await bash(shop, IN_CLUSTER + fillIn(RESOLVE, { NAME: '1-a' }))).toExit(0);
  expect(await shop.app.history()).toEqual(['1-a.js']);
  expect(await shop.revisions()).toEqual(['failed']);
  expect(await shop.deploy('1')).toExit(0);
  await shop.untilServing('1');
});

withEachHelm('a half-applied migration is corrected, and resumed by the next deploy', async (shop) => {
  const withSecondStatement = (text) => ({
    '1-a.js': migration(`await sql('CREATE TABLE a (id int)'); await sql('${text}');`, '', 'transaction: false,'),
  });
  shop.build('1', withSecondStatement('CREATE TABLE b (id nonsense)'));
  shop.build('2', withSecondStatement('CREATE TABLE b (id int)'));
  expect(await shop.deploy('1')).toExit(1);

  expect(await shop.deploy('2', { flags: inProse('migrate.resume').split(' ') })).toExit(0);
  expect(await shop.exitCodes()).toEqual([6, 0]);
  expect(await shop.app.tables()).toEqual(['a', 'b']);
});

withEachHelm('the undo can show its plan, and can come after the rollback with the new image', async (shop) => {
  await deployTwoVersions(shop);
  const undoWith = (flags) => bash(shop, `${IN_CLUSTER}${fillIn(UNDO, { NAME: '2-b' })} ${flags}`);

  const plan = await undoWith(inProse('migrate.dryRun'));
  expect(eventsIn(plan).at(-1)).toMatchObject({ exitCode: 0, planned: ['3-c.js', '2-b.js'], reverted: [] });
  const byRelease = UNDO.replace(
    inProse('migrate.to=NAME'),
    fillIn(inProse('undoRelease'), { IMAGE: 'shop-migrations:2' }),
  );
  const same = await bash(shop, `${IN_CLUSTER}${byRelease} ${inProse('migrate.dryRun')}`);
  expect(eventsIn(same).at(-1).planned).toEqual(['3-c.js', '2-b.js']);

  expect(await bash(shop, fillIn(inProse('helm rollback shop'), { REVISION: '1' }))).toExit(0);
  expect(await undoWith(fillIn(inProse('image.tag=BAD'), { BAD: '2' }))).toExit(0);
  await shop.untilServing('1');
  expect(await shop.app.tables()).toEqual(['a']);
});

withEachHelm('the rollback reverts the migrations, and then the release', async (shop) => {
  await deployTwoVersions(shop);
  const result = await bash(shop, IN_CLUSTER + fillIn(ROLL_BACK, { NAME: '2-b', REVISION: '1' }));
  expect(result).toExit(0);
  expect(eventsIn(result).at(-1)).toMatchObject({ event: 'summary', reverted: ['3-c.js', '2-b.js'] });
  await shop.untilServing('1');
  expect(await shop.app.tables()).toEqual(['a']);
});

withEachHelm('the rollback stops when the undo fails, whether it is pasted or in a script', async (shop) => {
  await deployTwoVersions(shop);
  const commands = IN_CLUSTER + fillIn(ROLL_BACK, { NAME: 'no-such-file', REVISION: '1' });

  for (const script of [commands, `set -e\n${commands}echo 'The script went on.'`]) {
    const result = await bash(shop, script);
    expect(result).toExit(1);
    expect(eventsIn(result).find(({ event }) => event === 'error').msg).toContain('no-such-file');
  }
  expect(await shop.revisions()).toEqual(['superseded', 'deployed']);
  expect(await shop.app.tables()).toEqual(['a', 'b', 'c']);
});

withEachHelm("in_cluster starts no Job when it cannot read the release's values", async (shop) => {
  // These are the chart's defaults, with which such a Job would run.
  shop.build('1.0.0', tables('a'));
  const result = await bash(shop, SHOW_STATUS);
  expect(result).toExit(1);
  expect(result.output).toContain('release: not found');
  expect((await shop.run('kubectl', 'get', 'jobs', '-o', 'name')).stdout).toBe('');
});

withEachHelm('in_cluster fails when its Job is deleted', async (shop) => {
  shop.build('1', { '1-a.js': migration(create('a'), shop.gate(), 'transaction: true,') });
  expect(await shop.deploy('1', { lockstep: { migrate: { shutdownGrace: '100ms' } } })).toExit(0);
  const rollback = bash(shop, IN_CLUSTER + fillIn(ROLL_BACK, { NAME: '1-a', REVISION: '1' }));
  await shop.app.reached();

  expect(await shop.run('kubectl', 'delete', 'job', 'shop-lockstep-once')).toExit(0);
  expect(await rollback).toExit(1);
  expect(await shop.revisions()).toEqual(['deployed']);
});

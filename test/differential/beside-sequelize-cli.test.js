const { onBothEngines } = require('../support');
const { idsOf } = requireShared('../differential/cases');
const { Judge } = requireShared('../differential/judge');
const { describeResult, headline } = requireShared('../differential/report');
const { startReplica } = requireShared('../servers/replica');
const { ONE_IN, triesAll } = require('../support/depth');
const { canStart, hasMariadb, isOracle, startMariadb, startPostgres } = require('../support/own-servers');

const SEED = process.env.SEED ?? '1';
const SHRINK_MS = 20_000;
const WORKERS = 2;
const idsFor = (count) => idsOf(SEED, Math.ceil(count / ONE_IN));

/** These provoke a fault on purpose, to show that the judge notices it. They say nothing about Lockstep. */
const testOfJudge = triesAll ? test : test.skip;

jest.setTimeout(300_000);

/** Tries the cases, and fails with the smallest form of the first that shows a difference. */
async function expectNoDifference(judge, ids) {
  const results = await judge.tryAll(ids);
  const failures = results.filter(({ outcome }) => outcome === 'difference');
  if (failures.length) {
    const shrunk = describeResult(await judge.shrink(failures[0], SHRINK_MS));
    throw new Error(`${failures.map(headline).join('\n')}\n\nThe first, shrunk:\n${shrunk}`);
  }
  // Two tools that both fail on everything would agree too.
  expect(results.filter(({ outcome }) => outcome === 'same').length).toBeGreaterThan(ids.length / 2);
  return results;
}

/** The verdict on one file for a database in use, when Lockstep is told to keep one transaction to the file's end. */
function tryHeldToTheEnd(judge, situation, shapes) {
  const steps = shapes.map((shape) => ({ shape, table: 'accounts', variant: 0 }));
  const holding = judge.with({ env: { MIGRATE_TRANSACTION: 'always' }, tries: 1 });
  return holding.try(1, { ...situation, isInUse: true, files: [{ steps }] });
}

onBothEngines(({ server, dialect, isPostgres }) => {
  let judge;
  beforeAll(async () => (judge = await Judge.start(server, { size: WORKERS })));
  afterAll(() => judge.stop());

  test('generated migrations give what sequelize-cli gives', () =>
    expectNoDifference(judge, idsFor(isPostgres ? 100 : 50)));

  test('a client that writes the same rows gets no error, and waits at most a second longer', async () => {
    const ids = idsFor(10);
    const results = await expectNoDifference(judge.with({ kind: 'entangled' }), ids);
    expect(results.filter(({ waits }) => waits?.run >= 0)).toHaveLength(ids.length);
  });

  testOfJudge('the judge sees it when a client is held up', async () => {
    const steps = ['backfill', 'longPause', 'longPause'].map((shape) => ({ shape, table: 'accounts', variant: 0 }));
    const holding = judge.with({ env: { MIGRATE_TRANSACTION: 'always' }, tries: 1 });
    const verdict = await holding.try(1, { dialect, client: 'entangled', files: [{ steps }] });
    expect(verdict).toMatchObject({ outcome: 'difference', reason: 'the client is held up' });
  });

  test('an application that probes between and during statements gets the answers of sequelize-cli', () =>
    expectNoDifference(judge.with({ kind: 'probing' }), idsFor(15)));

  testOfJudge('the judge sees it when a probe gets a stale answer', async () => {
    const situation = { dialect, application: 'probing', hasPoints: true };
    const verdict = await tryHeldToTheEnd(judge, situation, ['flipSwitch', 'log']);
    expect(verdict).toMatchObject({ outcome: 'difference', reason: 'a probe gets a stale answer' });
  });

  test('rows that an application commits while their table is moved are kept', () =>
    expectNoDifference(judge.with({ kind: 'inserting' }), idsFor(isPostgres ? 10 : 5)));

  testOfJudge('the judge sees it when committed rows are lost', async () => {
    const situation = { dialect, application: 'inserting', plan: 'dualWrite', hasPoints: true };
    const verdict = await tryHeldToTheEnd(judge, situation, ['switchAndFill']);
    expect(verdict).toMatchObject({ outcome: 'difference', reason: 'committed rows are lost' });
  });

  test("a transaction that holds a lock and then writes is no deadlock's victim", () =>
    expectNoDifference(judge.with({ kind: 'transacting' }), idsFor(20)));

  testOfJudge("the judge sees it when the application is a deadlock's victim", async () => {
    const transactions = [{ holds: 'row', first: 'accounts', second: 'accounts' }];
    const situation = { dialect, application: 'transacting', transactions };
    const verdict = await tryHeldToTheEnd(judge, situation, ['updateInTurn']);
    expect(verdict).toMatchObject({ outcome: 'difference', reason: "the application is a deadlock's victim" });
  });

  test('migrations of tables with rows and triggers give what sequelize-cli gives', () =>
    expectNoDifference(judge.with({ kind: 'triggers' }), idsFor(25)));

  // On MySQL the clock moves on within a transaction.
  (isPostgres ? testOfJudge : test.skip)("the judge sees it when a trigger's clock stands still", async () => {
    const verdict = await tryHeldToTheEnd(judge, { dialect }, ['log', 'purgeUnstamped']);
    expect(verdict).toMatchObject({ outcome: 'difference', reason: 'exit 0 with another result' });
  });

  (triesAll ? test : test.skip)(
    'broken at each query, corrected and resumed, they give what a clean run gives, or a refusal',
    async () => {
      const results = await expectNoDifference(judge.with({ resume: true }), idsOf(SEED, 8));
      expect(results.flatMap(({ resumes }) => resumes)).toContain('resumed');
    },
  );

  test('files of plain changes are resumed wherever they break', async () => {
    const ids = idsFor(15);
    const results = await expectNoDifference(judge.with({ resume: true, kind: 'resumable' }), ids);
    expect(results.map(({ resumes }) => [...new Set(resumes)])).toEqual(ids.map(() => ['resumed']));
  });
});

(canStart('postgres') ? describe : describe.skip)('postgres with a replica', () => {
  let primary, replica, judge;
  beforeAll(async () => {
    primary = await startPostgres({ auth: 'md5' });
    replica = await startReplica(primary);
    judge = await Judge.start(primary.address, { size: WORKERS, replica: replica.address });
  });
  afterAll(() => judge.stop().finally(replica.remove).finally(primary.remove));

  test('a reader on a replica waits at most a second longer', () =>
    expectNoDifference(judge.with({ kind: 'replica' }), idsFor(5)));

  testOfJudge('the judge sees it when a reader on a replica is held up', async () => {
    const situation = { dialect: 'postgres', application: 'replica' };
    const verdict = await tryHeldToTheEnd(judge, situation, ['addColumn', 'longPause']);
    expect(verdict).toMatchObject({ outcome: 'difference', reason: 'the client is held up' });
  });
});

(triesAll && hasMariadb && !isOracle ? test : test.skip)(
  'generated migrations give what sequelize-cli gives on a MariaDB with odd defaults',
  async () => {
    const { address, remove } = await startMariadb();
    const judge = await Judge.start(address, { size: WORKERS, ownsServer: true });
    const ids = idsFor(80).filter((id) => judge.caseOf(id).defaults);
    await expectNoDifference(judge, ids).finally(() => judge.stop().finally(remove));
  },
);

const { onBothEngines } = require('../support');
const { idsOf } = requireShared('../differential/cases');
const { Judge } = requireShared('../differential/judge');
const { describeResult, headline } = requireShared('../differential/report');
const { ONE_IN, triesAll } = require('../support/depth');
const { hasMariadb, isOracle, startMariadb } = require('../support/own-servers');

const SEED = process.env.SEED ?? '1';
const SHRINK_MS = 20_000;
const WORKERS = 2;
const idsFor = (count) => idsOf(SEED, Math.ceil(count / ONE_IN));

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

  test('the judge sees it when a client is held up', async () => {
    const steps = ['backfill', 'longPause', 'longPause'].map((shape) => ({ shape, table: 'accounts', variant: 0 }));
    const holding = judge.with({ env: { MIGRATE_TRANSACTION: 'always' }, tries: 1 });
    const verdict = await holding.try(1, { dialect, client: 'entangled', files: [{ steps }] });
    expect(verdict).toMatchObject({ outcome: 'difference', reason: 'the client is held up' });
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

(triesAll && hasMariadb && !isOracle ? test : test.skip)(
  'generated migrations give what sequelize-cli gives on a MariaDB with odd defaults',
  async () => {
    const { address, remove } = await startMariadb();
    const judge = await Judge.start(address, { size: WORKERS, ownsServer: true });
    const ids = idsFor(80).filter((id) => judge.caseOf(id).defaults);
    await expectNoDifference(judge, ids).finally(() => judge.stop().finally(remove));
  },
);

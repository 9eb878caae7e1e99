const { idsOf } = require('./differential/cases');
const { Judge } = require('./differential/judge');
const { describeResult, headline } = require('./differential/report');
const { hasMariadb, startMariadb } = require('./servers/mariadb');
const { onBothEngines } = require('./support');

const SEED = process.env.SEED ?? '1';
const SHRINK_MS = 20_000;
const TEST_MS = 300_000;

/** Waits are not judged here, where other tests load the machine. The soak judges them. */
async function expectNoDifference(server, { count, ownsServer, resume, where = () => true }) {
  const judge = await Judge.start(server, { size: 3, ownsServer, resume });
  try {
    const ids = idsOf(SEED, count).filter((id) => where(judge.caseOf(id)));
    const results = await judge.tryAll(ids);
    const failures = results.filter(({ outcome }) => outcome === 'difference');
    if (failures.length) {
      const shrunk = describeResult(await judge.shrink(failures[0], SHRINK_MS));
      throw new Error(`${failures.map(headline).join('\n')}\n\nThe first, shrunk:\n${shrunk}`);
    }
    // Two tools that both fail on everything would agree too.
    expect(results.filter(({ outcome }) => outcome === 'same').length).toBeGreaterThan(ids.length / 2);
    if (resume) expect(results.flatMap(({ resumes }) => resumes)).toContain('resumed');
  } finally {
    await judge.stop();
  }
}

onBothEngines(({ server, isPostgres }) => {
  test(
    'generated migrations give what sequelize-cli gives',
    () => expectNoDifference(server, { count: isPostgres ? 100 : 50 }),
    TEST_MS,
  );

  test(
    'broken at each query, corrected and resumed, they give what a clean run gives',
    () => expectNoDifference(server, { count: 8, resume: true }),
    TEST_MS,
  );
});

(hasMariadb ? test : test.skip)(
  'and so they do on a MariaDB with odd defaults',
  async () => {
    const { address, remove } = await startMariadb();
    await expectNoDifference(address, { count: 80, ownsServer: true, where: ({ defaults }) => defaults }).finally(
      remove,
    );
  },
  TEST_MS,
);

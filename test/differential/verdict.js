const { applications } = require('./applications');
const { differences } = require('./snapshot');

const CLIENT_LIMIT_MS = 1000;
const HALF_APPLIED = 6;
const LEFT_NOTHING = [1, 4];

const logged = ({ events }, name) => events.filter(({ event }) => event === name);

/**
 * Every way in which Lockstep is meant to differ from sequelize-cli. `refuses` recognises a failure where sequelize-cli
 * succeeds, and `keptOut` says where the rest are kept from being judged.
 */
const INTENDED = [
  { name: 'session state does not reach the next file', keptOut: 'by the generator' },
  { name: 'a file that leaves its own transaction open fails', keptOut: 'by the generator' },
  { name: "a statement blocked by the file's own transaction fails", keptOut: 'by the generator' },
  { name: 'LOCK, SAVEPOINT and DECLARE work outside a transaction of its own', keptOut: 'by the generator' },
  { name: 'the history, the journal and its schema are stored', keptOut: 'of the snapshot' },
  { name: "a column's default of now() gives the shared transaction's start", keptOut: 'by the generator' },
  { name: 'sequences do not roll back', keptOut: 'of the comparison after a failure' },
  {
    name: 'behind a pooler, session state that cannot be carried is refused',
    refuses: (run, { pooler }) => ['transaction', 'session'].includes(pooler) && /behind a pooler/i.test(run.error),
  },
  {
    name: 'a lock that outlasts MIGRATE_DDL_RETRY_FOR ends the run',
    refuses: (run, { hold, outlastsRetries }) =>
      hold &&
      outlastsRetries &&
      (run.code === 4 || (run.code === HALF_APPLIED && /\block(s|ed)?\b|busy/i.test(run.error))),
  },
];

const fault = (reason, ...details) => ({ outcome: 'difference', reason, details: details.flat().filter(Boolean) });

/** `stateAfter(count)` gives the snapshot that sequelize-cli leaves after so many files. */
async function judgeData(testCase, reference, run, stateAfter) {
  if (reference.code !== 0 && (run.code === 0 || run.applied > reference.applied)) {
    return fault('applies a file that fails under sequelize-cli', reference.error);
  }
  if (run.code === 0) {
    const found = differences(reference.snapshot, run.snapshot);
    return found.length ? fault('exit 0 with another result', found) : { outcome: 'same' };
  }
  if (LEFT_NOTHING.includes(run.code)) {
    const found = differences(await stateAfter(run.applied), run.snapshot, { ignoresCounters: true });
    if (found.length) return fault(`exit ${run.code}, but not as before the file`, run.error, found);
  } else if (run.code !== HALF_APPLIED) {
    return fault(`exit ${run.code}`, run.error);
  }
  const refusal = INTENDED.find(({ refuses }) => refuses?.(run, testCase));
  if (refusal) return { outcome: 'refused', reason: `${refusal.name} (exit ${run.code})` };
  if (reference.code !== 0 && run.applied === reference.applied) {
    return { outcome: 'both failed', reason: `exit ${run.code}` };
  }
  return fault(`exit ${run.code} on a file that sequelize-cli applies`, run.error);
}

/** A file's own statements and transactions hold the client up under sequelize-cli too, so only the excess counts. */
function judgeClient(reference, run) {
  if (!run.client) return undefined;
  if (run.client.errors.length) return fault('the client gets an error', run.client.errors[0]);
  const [theirs, ours] = [reference, run].map(({ client }) => client.longestWaitMs);
  if (ours <= theirs + CLIENT_LIMIT_MS) return undefined;
  return { ...fault('the client is held up', `${ours} ms, against ${theirs} ms`), dependsOnLoad: true };
}

/** A file that fails is undone, or stops at another point, so what the application saw of it cannot be compared. */
function judgeApplication({ application }, reference, run) {
  if (reference.code !== 0 || run.code !== 0) return undefined;
  const found = applications[application]?.judge?.(reference.client, run.client);
  return found && fault(...found);
}

async function verdictOn(testCase, { reference, run, stateAfter }) {
  const onData = await judgeData(testCase, reference, run, stateAfter);
  const applied = logged(run, 'migration.applied');
  const found =
    onData.outcome === 'difference'
      ? onData
      : (judgeApplication(testCase, reference, run) ?? judgeClient(reference, run));
  return {
    ...(found ?? onData),
    // On a loaded machine an application may act late, and so meet another statement than it did under sequelize-cli.
    ...(found && testCase.application && { dependsOnLoad: true }),
    filesApplied: applied.length,
    filesAtomic: applied.filter(({ atomic }) => atomic).length,
    waits: run.client && { reference: reference.client.longestWaitMs, run: run.client.longestWaitMs },
  };
}

module.exports = { fault, verdictOn };

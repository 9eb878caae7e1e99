// Breaks a case's last file at each query in turn, corrects it, and resumes.
const { writeFileSync } = require('node:fs');
const { join } = require('node:path');
const { brokenAt } = require('./breaking');
const { render } = require('./render');
const { runLockstep } = require('./runners');
const { differences, takeSnapshot } = require('./snapshot');
const { play } = require('./trial');
const { fault } = require('./verdict');

const HALF_APPLIED = 6;
const MOST_BREAKS = 40;
const REFUSAL = /(?:was not resumed:|cannot be resumed:|The resume stopped, because) ([^:(.]*)/;
const env = { MIGRATE_TIMEOUT: '60s' };

/** No application writes between the break and the resume, so finished row work is not stale and may be accepted. */
async function resumeTrial(bench, { files, dialect, defaults, isInUse, pooler }, { asProcess, acceptStale = true }) {
  const testCase = { files, dialect, defaults, isInUse };
  const migrations = Object.entries(render(testCase));
  const [name, source] = migrations.at(-1);
  const how = { pooler: pooler === 'transaction' ? pooler : undefined, asProcess, env };
  const clean = await play(bench, testCase, { runner: runLockstep, migrations, ...how });
  if (clean.code !== 0) return { outcome: 'fails unbroken' };

  const breakAndResume = async (how) => {
    const broken = await runLockstep(how);
    if (broken.code !== HALF_APPLIED) return { broken };
    const before = await takeSnapshot(bench.engine, bench.admin);
    writeFileSync(join(how.cwd, 'migrations', name), source);
    return { broken, before, ...(await runLockstep({ ...how, resume: true, acceptStale })) };
  };
  const resumes = [];
  for (let at = 1; at <= MOST_BREAKS; at++) {
    const withBreak = migrations.with(-1, [name, brokenAt(source, at)]);
    const run = await play(bench, testCase, { runner: breakAndResume, migrations: withBreak, ...how });
    if (run.broken.code === 0) break;
    if (!run.before) continue;
    const refusal = run.code === HALF_APPLIED && REFUSAL.exec(`${run.error} ${run.remedy}`)?.[1];
    if (run.code !== 0 && !refusal) return fault('a resume fails', `Broken at ${at}`, run.error);
    // A resume that stops has sent what came before, so only one that is refused must have changed nothing.
    const expected = refusal ? !/The resume stopped/.test(run.error) && run.before : clean.snapshot;
    // What was rolled back has used up ids.
    const found = expected ? differences(expected, run.snapshot, { ignoresGaps: !refusal }) : [];
    if (found.length) {
      return fault(`${refusal ? 'a refusal changes' : 'a resume gives another'} result`, `Broken at ${at}`, found);
    }
    resumes.push(refusal ? `refused: ${refusal.replace(/^it .*, so/, 'it imports other code, so').trim()}` : 'resumed');
  }
  return { outcome: 'same', resumes };
}

module.exports = { resumeTrial };

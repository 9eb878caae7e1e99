const { execFileSync } = require('node:child_process');
const { traitsOf } = require('./cases');
const { render } = require('./render');

// As a process, because Prettier's library needs import(), which Jest does not give its tests.
const formatted = (name, source) =>
  execFileSync(process.execPath, [require.resolve('prettier/bin/prettier.cjs'), '--stdin-filepath', name], {
    input: source,
    encoding: 'utf8',
  });

const headline = ({ id, testCase, outcome, reason }) =>
  `Case ${id}: ${reason ?? outcome} [${traitsOf(testCase).join(' ')}]`;

function describeResult(result) {
  return [
    headline(result),
    ...(result.isConfirmed === false ? ['It did not happen again with the two commands as processes.'] : []),
    ...(result.details ?? []).map((line) => `  ${line}`),
    ...Object.entries(render(result.testCase)).map(([name, source]) => `// ${name}\n${formatted(name, source)}`),
  ].join('\n');
}

function tally(results) {
  const counts = new Map();
  for (const { outcome, reason } of results) {
    const label = reason ? `${outcome}: ${reason}` : outcome;
    counts.set(label, (counts.get(label) ?? 0) + 1);
  }
  for (const resume of results.flatMap(({ resumes }) => resumes ?? [])) {
    counts.set(`break ${resume}`, (counts.get(`break ${resume}`) ?? 0) + 1);
  }
  const passing = results.filter(({ passingFaults }) => passingFaults?.length);
  const sum = (field) => results.reduce((total, result) => total + (result[field] ?? 0), 0);
  const waits = results.flatMap(({ waits }) => waits ?? []);
  const longest = (of) => Math.max(0, ...waits.map(of));
  return [
    ...[...counts.keys()].sort().map((label) => `${String(counts.get(label)).padStart(6)}  ${label}`),
    ...passing.map(({ id, passingFaults }) => `Case ${id} passed on a later try, after: ${passingFaults.join('; ')}`),
    `Atomic: ${sum('filesAtomic')} of ${sum('filesApplied')} applied files`,
    `The client's longest wait in ${waits.length} cases: ${longest(({ run }) => run)} ms, and under sequelize-cli ` +
      `${longest(({ reference }) => reference)} ms; at most ${longest(({ run, reference }) => run - reference)} ms more in one case`,
  ].join('\n');
}

module.exports = { describeResult, headline, tally };

// Runs the unsafe and the safe example that the reference has for each rule of `rehearse` and `check`.
const { REMEDIES } = require('../../dist/features/models/compare/mismatch');
const { SEVERITIES } = require('../../dist/features/rehearse/findings/findings');
const { onPostgres } = require('../support');
const { blocksOf, codeIn, readPage, rowsOf } = require('../support/pages');

const LABEL = /^\/\/ (Merged|Shared|Model|Unsafe|Safe)(?:, in ([\w.-]+\.js))?.*\n/m;
const USUAL_NAMES = { Merged: '2-merged.js', Unsafe: '3-change.js', Safe: '3-change.js' };

/** A block has several parts, each under a comment with its label. */
function partsOf(code) {
  const [, ...pieces] = code.split(LABEL);
  return Array.from({ length: pieces.length / 3 }, (_, at) => {
    const [label, name = USUAL_NAMES[label], text] = pieces.slice(at * 3);
    return { label, name, text };
  });
}

/** The first block of a page is for all its rules. */
function readRules(path) {
  const page = readPage(path);
  const [common, ...blocks] = blocksOf(page).filter(({ language }) => language === 'js');
  const severities = rowsOf(page.split('\n## ')[0]).map(([rule, severity]) => [codeIn(rule)[0], severity]);
  const examples = blocks.map(({ heading, code }) => [heading, partsOf(common.code + code)]);
  return { severities: Object.fromEntries(severities), examples };
}

const migrationOf = (text) =>
  text.includes('exports.')
    ? text
    : `// lockstep:accept no-undo\nexports.up = async (queryInterface, Sequelize) => {\n${text}};`;

const rehearse = readRules('docs/reference/rehearse-rules.md');
const check = readRules('docs/reference/check-rules.md');

test('the pages have every rule, in their table and with an example', () => {
  expect(rehearse.severities).toEqual(SEVERITIES);
  expect(Object.keys(check.severities).sort()).toEqual(Object.keys(REMEDIES).sort());
  for (const { severities, examples } of [rehearse, check]) {
    expect(examples.map(([rule]) => rule)).toEqual(Object.keys(severities));
  }
});

onPostgres((engine) => {
  test.each(rehearse.examples)(
    'rehearse reports the unsafe example of %s, and not the safe one',
    async (rule, parts) => {
      const filesOf = (wanted, folder) =>
        Object.fromEntries(
          parts.flatMap(({ label, name, text }) =>
            label === wanted ? [[`${folder}/${name}`, migrationOf(text)]] : [],
          ),
        );
      const rulesFor = async (side) => {
        const app = await engine.app();
        app.write({ ...filesOf('Merged', 'base'), ...filesOf('Merged', 'migrations'), ...filesOf(side, 'migrations') });
        const result = await app.run('rehearse --base base');
        // A file that was not rehearsed has no findings either, and would pass for a safe one.
        if (side === 'Safe') expect([result.code, result.all('rehearsal.done').length > 0]).toEqual([0, true]);
        return result.all('finding').map((finding) => finding.rule);
      };
      expect(await rulesFor('Unsafe')).toContain(rule);
      expect((await rulesFor('Safe')).filter((found) => found === rule || found !== 'not-atomic')).toEqual([]);
    },
  );

  test.each(check.examples)('check reports the unsafe example of %s, and not the safe one', async (rule, parts) => {
    const textOf = (wanted) => parts.find(({ label }) => label === wanted).text;
    const checkWith = async (side) => {
      const app = await engine.app({ '1-users.js': migrationOf(textOf('Shared') + textOf(side)) });
      const model = `sequelize.options.define.timestamps = false;\n${textOf('Model')}`;
      app.write({ 'models/user.js': `module.exports = (sequelize, DataTypes) => {\n${model}};` });
      const result = await app.run('check --fail-on warning --no-keep-template');
      return [result.code, result.all('finding').map((finding) => `${finding.severity} ${finding.rule}`)];
    };
    expect(await checkWith('Unsafe')).toEqual([8, [`${check.severities[rule]} ${rule}`]]);
    expect(await checkWith('Safe')).toEqual([0, []]);
  });
});

// Runs each guide's commands, and compares what they print with the page. With UPDATE=1 it rewrites the page instead.
const { writeFileSync } = require('node:fs');
const { join } = require('node:path');
const { onPostgres, queryOnce, ROOT, waitingTest } = require('../support');
const { blocksOf, pagesIn, readPage } = require('../support/pages');
const { follow, general, stepsOf, withPrinted } = require('./reader');

const exitCodeOf = (output = '') => Number(/^Failed with exit code (\d+)/m.exec(output)?.[1] ?? 0);

onPostgres((engine) => {
  const guides = pagesIn('docs/guides').filter((path) => readPage(path).includes('```console'));

  waitingTest.each(guides)('%s does what it says', async (path) => {
    const app = await engine.app();
    const page = readPage(path);
    for (const [, name] of page.matchAll(/\$SERVER\/(shop_\w+)/g)) {
      app.cleanups.push(() => queryOnce(engine.server, `DROP DATABASE IF EXISTS ${name}`));
    }
    const steps = await follow(stepsOf(page), app.dir, engine.server);
    if (process.env.UPDATE) writeFileSync(join(ROOT, path), withPrinted(page, steps));

    const outputOf = ({ shown = '', printed }) => (process.env.UPDATE ? printed : shown);
    expect(steps.map(({ command, printed, code }) => [command, general(printed), code])).toEqual(
      steps.map((step) => [step.command, general(outputOf(step)), exitCodeOf(outputOf(step))]),
    );
  });
});

test('the guide to renaming a column has the files of the example, which the cluster test deploys', () => {
  const files = blocksOf(readPage('docs/guides/renaming-a-column.md')).filter(({ language }) => language === 'js');
  expect(files).toHaveLength(5);
  for (const { code } of files) {
    const [, name, text] = /^\/\/ (\S+)\n([^]*)/.exec(code);
    expect(text).toBe(readPage(`examples/rename-column/${name}`));
  }
});

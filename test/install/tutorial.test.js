// Runs the tutorial's commands, on a terminal, and compares what they print with the page.
const { execFile } = require('node:child_process');
const { readFileSync } = require('node:fs');
const { join } = require('node:path');
const { promisify } = require('node:util');
const { queryOnce, urlOf } = require('../servers/client');
const { onPostgres, ROOT } = require('../support');
const { freshClone, usersEnv } = require('../support/sources');

const read = (page) => readFileSync(join(ROOT, page), 'utf8');

/** Without what differs from run to run, and so without the line breaks that follow from it. */
const general = (text) =>
  text
    .replace(/postgres:\/\/\S+\//g, 'SERVER/')
    .replace(/\d{14}|\d{4}-\d\d-\d\d \d\d:\d\d|[\d.]+ m?s\b/g, 'N')
    .replace(/\s+/g, ' ')
    .trim();

onPostgres((engine) => {
  test('the tutorial does what it says, from the install to the deploy', async () => {
    const app = await engine.app();
    for (const name of ['dev', 'scratch', 'production']) {
      app.cleanups.push(() => queryOnce(engine.server, `DROP DATABASE IF EXISTS shop_${name}`));
    }
    const blocks = read('docs/tutorial.md').matchAll(/```sh\n([^]*?)```(?:\n\n```text\n([^]*?)```)?/g);
    const [, ...steps] = [...blocks].map(([, commands, shown]) => ({ commands, shown }));
    // Only the deploy is piped, where the page does not hide the output.
    const script = steps.map(
      ({ commands }) => `export LOG_FORMAT=${commands.includes('| grep') ? 'json' : 'pretty'}\n${commands}echo "@@ $?"`,
    );
    const env = {
      ...usersEnv,
      LOCKSTEP: freshClone(join(app.dir, 'clone')),
      SERVER: urlOf(engine.server, '').slice(0, -1),
    };
    const { stdout } = await promisify(execFile)('bash', ['-c', script.join('\n')], { cwd: app.dir, env });

    const results = [...stdout.matchAll(/([^]*?)@@ (\d+)\n/g)];
    expect(results.map(([, printed, code], at) => [steps[at].shown && general(printed), code])).toEqual(
      steps.map(({ shown }) => [shown && general(shown), /exit code (\d)/.exec(shown)?.[1] ?? '0']),
    );
    const [, inReadme] = /```text\n\$ npx lockstep up\n([^]*?)```/.exec(read('README.md'));
    expect(steps.map(({ shown }) => shown)).toContain(inReadme);
  });
});

const { execFileSync } = require('node:child_process');
const { chmodSync, readFileSync } = require('node:fs');
const { join } = require('node:path');
const { parse } = require('yaml');
const { CLI, migration, NODE, onPostgres, ROOT, startProgram, table } = require('../../support');

const MERGED = { '2-a.js': table('a'), '4-b.js': table('b') };

/** Runs the command as the image would, with each mounted path as it is here. */
const DOCKER = `#!${NODE}
const words = process.argv.slice(2);
const mounts = words.filter((_, at) => words[at - 1] === '-v').map((mount) => mount.split(':'));
const outside = (path) => mounts.find(([, inside]) => inside === path)?.[0] ?? path;
const passed = words.filter((_, at) => words[at - 1] === '-e').map((pair) => pair.split('='));
const env = Object.fromEntries(passed.map(([name, value = process.env[name]]) => [name, value]));
const args = [...words.slice(words.indexOf('the-image') + 1), '--dir', '/app/migrations'].map(outside);
process.exitCode = require('child_process').spawnSync(process.execPath, [${JSON.stringify(CLI)}, ...args], { env, stdio: 'inherit' }).status;`;

onPostgres((engine) => {
  test.each([
    ['passes a sound one', MERGED, { '5-c.js': table('c') }, 0, 'passed'],
    ['passes the first of all', {}, MERGED, 0, 'passed'],
    [
      'fails a broken one with an older timestamp',
      MERGED,
      { '1-c.js': migration(`await sql('SELECT nope');`) },
      1,
      'failed',
    ],
    [
      'fails on a warning',
      MERGED,
      { '5-c.js': migration(`await q.addIndex('a', ['id']);`, `await q.removeIndex('a', ['id']);`) },
      8,
      'failed',
    ],
  ])('the CI example %s', async (_, merged, added, exitCode, result) => {
    const app = await engine.app(merged);
    const git = (...args) =>
      execFileSync('git', ['-c', 'user.name=test', '-c', 'user.email=test@example.invalid', ...args], { cwd: app.dir });
    const commit = () => [git('add', '.'), git('commit', '-qm', 'test', '--allow-empty')];
    git('init', '-q', '-b', 'feature');
    commit();
    git('update-ref', 'refs/remotes/origin/main', 'HEAD');
    app.add(added);
    commit();
    app.write({ 'runner/docker': DOCKER, 'runner/summary.md': '' });
    const runner = join(app.dir, 'runner');
    chmodSync(join(runner, 'docker'), 0o755);

    const { run } = parse(readFileSync(join(ROOT, 'examples', 'github-actions.yaml'), 'utf8')).jobs.rehearse.steps.at(
      -1,
    );
    const env = {
      ...{
        PATH: `${runner}:${process.env.PATH}`,
        RUNNER_TEMP: runner,
        GITHUB_STEP_SUMMARY: join(runner, 'summary.md'),
      },
      ...{ GITHUB_BASE_REF: 'main', IMAGE: 'the-image', DATABASE_URL: app.url },
    };
    expect(await startProgram('bash', ['-ec', run], { cwd: app.dir, env }).done).toExit(exitCode);
    expect(readFileSync(env.GITHUB_STEP_SUMMARY, 'utf8')).toMatch(`## Migration rehearsal: ${result}`);
  });

  test('the CI example fails a model that has no migration', async () => {
    const app = await engine.app(MERGED);
    app.write({
      'models/a.js': `module.exports = (sequelize, DataTypes) => sequelize.define('c', { n: DataTypes.INTEGER });`,
      'runner/npx': `#!/bin/sh\nshift\nexec ${NODE} ${CLI} "$@"`,
    });
    chmodSync(join(app.dir, 'runner', 'npx'), 0o755);
    const { run } = parse(readFileSync(join(ROOT, 'examples', 'github-actions.yaml'), 'utf8')).jobs.check.steps.at(-1);
    const env = {
      PATH: `${join(app.dir, 'runner')}:${process.env.PATH}`,
      GITHUB_STEP_SUMMARY: join(app.dir, 'summary.md'),
      MIGRATE_SCRATCH_URL: app.url.replace(/\/\w+$/, ''),
    };
    expect(await startProgram('bash', ['-ec', run], { cwd: app.dir, env }).done).toExit(8);
    expect(readFileSync(env.GITHUB_STEP_SUMMARY, 'utf8')).toMatch(/^## Models and migrations: failed[^]*missing-table/);
  });
});

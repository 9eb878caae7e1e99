const { execFileSync } = require('node:child_process');
const { existsSync, mkdirSync, symlinkSync, writeFileSync } = require('node:fs');
const { join } = require('node:path');
const { ROOT } = require('./paths');

/** The commits that were released, oldest first. */
const RELEASES = ['5cff69e', 'e9a7c1f'];

const git = (...args) => execFileSync('git', args, { cwd: ROOT, maxBuffer: 2 ** 26 });

const releasedFile = (release, path) => git('show', `${release}:${path}`);

/** A release's command, built once from the repository's history. One of them needs js-tokens, which nothing else does. */
function releasedCommand(release = RELEASES.at(-1)) {
  const dir = join(ROOT, '.cache', `released-${release}`);
  const [command, built] = [join(dir, 'dist', 'cli.js'), join(dir, '.built')];
  if (existsSync(built)) return command;
  mkdirSync(dir, { recursive: true });
  const archive = git('archive', release, 'src', 'scripts', 'package.json', 'tsconfig.json');
  execFileSync('tar', ['-x'], { cwd: dir, input: archive });
  if (!existsSync(join(dir, 'node_modules'))) symlinkSync(join(ROOT, 'node_modules'), join(dir, 'node_modules'));
  // Its build ends by having the compiler write type declarations, which takes longest and is of no use here.
  mkdirSync(join(dir, 'scripts/node_modules/typescript/bin'), { recursive: true });
  writeFileSync(join(dir, 'scripts/node_modules/typescript/bin/tsc'), '');
  execFileSync(process.execPath, ['scripts/build.js'], { cwd: dir });
  writeFileSync(built, '');
  return command;
}

module.exports = { releasedCommand, releasedFile, RELEASES };

const { execFileSync } = require('node:child_process');
const { existsSync, mkdirSync, symlinkSync } = require('node:fs');
const { join } = require('node:path');
const { ROOT } = require('./command');

const RELEASED = '5cff69e';

/** The command of the last release, built from the repository's history. */
function releasedCommand() {
  const dir = join(ROOT, '.cache', `released-${RELEASED}`);
  const command = join(dir, 'dist', 'cli.js');
  if (existsSync(command) && existsSync(join(dir, 'helm'))) return command;
  mkdirSync(dir, { recursive: true });
  const archive = execFileSync(
    'git',
    ['archive', RELEASED, 'src', 'scripts', 'helm', 'package.json', 'tsconfig.json'],
    {
      cwd: ROOT,
      maxBuffer: 2 ** 26,
    },
  );
  execFileSync('tar', ['-x'], { cwd: dir, input: archive });
  if (!existsSync(join(dir, 'node_modules'))) symlinkSync(join(ROOT, 'node_modules'), join(dir, 'node_modules'));
  execFileSync(process.execPath, ['scripts/build.js'], { cwd: dir });
  return command;
}

module.exports = { releasedCommand };

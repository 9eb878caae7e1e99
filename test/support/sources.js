const { execFileSync } = require('node:child_process');
const { cpSync, mkdirSync, mkdtempSync, writeFileSync } = require('node:fs');
const { join } = require('node:path');
const { ROOT } = require('./command');

const SOURCES =
  'package.json package-lock.json .npmrc .gitignore tsconfig.json README.md src scripts docs examples helm migrations';
const AUTHOR = { NAME: 'test', EMAIL: 'test@example.invalid' };

/**
 * A user's shell. npm passes its own settings to scripts, and they would tie an inner npm to this project.
 * Jest sets NODE_ENV.
 */
const usersEnv = Object.fromEntries([
  ...Object.entries(process.env).filter(
    ([name]) => !/^npm_(package|lifecycle|command|config_local_prefix)|^(MIGRATE|DB|LOG)_|^NODE_ENV$/.test(name),
  ),
  ...Object.entries(AUTHOR).flatMap(([part, value]) =>
    ['AUTHOR', 'COMMITTER'].map((role) => [`GIT_${role}_${part}`, value]),
  ),
  ['npm_config_prefer_offline', 'true'],
]);

/** What a clone would hold of the working tree, with nothing installed or built. */
function freshClone(dir) {
  mkdirSync(dir);
  for (const source of SOURCES.split(' ')) cpSync(join(ROOT, source), join(dir, source), { recursive: true });
  execFileSync('sh', ['-c', 'git init -q && git add . && git commit -qm test'], { cwd: dir, env: usersEnv });
  return dir;
}

/** Packs the build that is here, and gives the tarball's path. It packs a copy with no scripts, which would build again. */
function packBuild(destination) {
  const manifest = require('../../package.json');
  const copy = mkdtempSync(join(process.env.TEST_SCRATCH, 'package-'));
  for (const name of [...manifest.files, 'README.md']) cpSync(join(ROOT, name), join(copy, name), { recursive: true });
  writeFileSync(join(copy, 'package.json'), JSON.stringify({ ...manifest, scripts: {} }));
  const options = { cwd: copy, env: usersEnv, encoding: 'utf8' };
  return join(
    destination,
    execFileSync('npm', ['pack', '--silent', '--pack-destination', destination], options).trim(),
  );
}

module.exports = { freshClone, packBuild, usersEnv };

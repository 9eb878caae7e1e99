const { spawnSync } = require('node:child_process');
const { existsSync, writeFileSync } = require('node:fs');
const { join } = require('node:path');
const { findProgram } = require('./process');

const CACHE = join(__dirname, '..', '..', '.cache', 'conda-forge');

/** The bin folder of conda-forge's build of a program, which is installed once. Undefined if it cannot be had. */
function fromCondaForge(name, version) {
  const prefix = join(CACHE, `${name}-${version}`);
  const [bin, installed] = [join(prefix, 'bin'), join(prefix, '.installed')];
  if (existsSync(installed)) return bin;
  if (!findProgram('micromamba')) return undefined;

  const args = ['create', '-qy', '-p', prefix, '--override-channels', '-c', 'conda-forge', `${name}=${version}`];
  const { status, stderr } = spawnSync('micromamba', args, { encoding: 'utf8' });
  if (status !== 0) {
    console.warn(`Could not install ${name} ${version} from conda-forge.\n${stderr}`);
    return undefined;
  }
  writeFileSync(installed, '');
  return bin;
}

module.exports = { fromCondaForge };

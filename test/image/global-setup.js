const { execFileSync, spawn } = require('node:child_process');
const { existsSync } = require('node:fs');
const { join } = require('node:path');
const { ROOT, until } = require('../support/command');
const startServers = require('../support/global-setup');
const { build, ENV, EXAMPLE_IMAGE, IMAGE, podman } = require('./podman');

const STAND_IN = 'localhost/lockstep-stand-in:24';

/** BASE_IMAGE names one that podman has already. Without it, a stand-in is made, once. */
async function baseImage() {
  if (process.env.BASE_IMAGE) return process.env.BASE_IMAGE;
  await podman('image', 'exists', STAND_IN).catch(() => {
    console.log('\nMaking a stand-in for node:24-slim');
    execFileSync(join(__dirname, 'stand-in-base.sh'), [STAND_IN], { env: ENV, stdio: 'inherit' });
  });
  return STAND_IN;
}

function npmSecrets() {
  const setting = (name) => execFileSync('npm', ['config', 'get', name], { encoding: 'utf8' }).trim();
  return Object.entries({ npmrc: setting('userconfig'), cafile: setting('cafile') })
    .filter(([, path]) => existsSync(path))
    .flatMap(([id, path]) => ['--secret', `id=${id},src=${path}`]);
}

module.exports = async () => {
  const base = await baseImage();
  const args = ['--build-arg', `BASE_IMAGE=${base}`, ...npmSecrets()];
  process.env.TEST_BUILD = JSON.stringify({ base, args });
  await build(IMAGE, ...args, ROOT);
  await build(EXAMPLE_IMAGE, ...args, '--target', 'example', ROOT);
  const [ours, theirs] = await Promise.all(
    [IMAGE, base].map((image) => podman('image', 'inspect', '-f', '{{.Size}}', image)),
  );
  console.log(`\nThe image adds ${((ours - theirs) / 1e6).toFixed(1)} MB to ${base} (${(theirs / 1e6).toFixed(0)} MB)`);

  process.env.TEST_SERVERS = 'local';
  await startServers();

  const socket = join(process.env.TEST_SCRATCH, 'podman.sock');
  const service = spawn('podman', ['system', 'service', '--time=0', `unix://${socket}`], { env: ENV, stdio: 'ignore' });
  globalThis.servers.push({ remove: () => service.kill() });
  await until(() => existsSync(socket));
  Object.assign(process.env, {
    DOCKER_HOST: `unix://${socket}`,
    TESTCONTAINERS_RYUK_DISABLED: 'true',
    TESTCONTAINERS_HOST_OVERRIDE: '127.0.0.1',
  });
};

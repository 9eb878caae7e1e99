const { execFileSync, spawn } = require('node:child_process');
const {
  chmodSync,
  chownSync,
  existsSync,
  mkdtempSync,
  openSync,
  readFileSync,
  rmSync,
  statfsSync,
} = require('node:fs');
const { createServer } = require('node:net');
const { tmpdir } = require('node:os');
const { delimiter, join } = require('node:path');
const { setTimeout: sleep } = require('node:timers/promises');

const START_MS = 60_000;

/** Database servers refuse to run as root. */
const serverUser =
  process.getuid?.() === 0
    ? { uid: Number(execFileSync('id', ['-u', 'nobody'])), gid: Number(execFileSync('id', ['-g', 'nobody'])) }
    : {};

function giveToServer(path) {
  if (serverUser.uid) chownSync(path, serverUser.uid, serverUser.gid);
  return path;
}

/** A folder in memory, where the machine has a roomy one from which programs may run. Otherwise the usual one. */
function quickestFolder() {
  const mount = existsSync('/proc/mounts') && /^\S+ \/dev\/shm tmpfs .*/m.exec(readFileSync('/proc/mounts', 'utf8'));
  if (!mount || mount[0].includes('noexec')) return tmpdir();
  const { bavail, bsize } = statfsSync('/dev/shm');
  return bavail * bsize > 4e9 ? '/dev/shm' : tmpdir();
}

function serverFolder(name, parent = tmpdir()) {
  const dir = mkdtempSync(join(parent, `lockstep-${name}-`));
  chmodSync(dir, 0o755);
  return giveToServer(dir);
}

function findProgram(name) {
  const dirs = [...process.env.PATH.split(delimiter), '/usr/sbin', '/usr/local/sbin'];
  return dirs.map((dir) => join(dir, name)).find((path) => existsSync(path));
}

function freePort() {
  return new Promise((resolve) => {
    const server = createServer().listen(0, '127.0.0.1', () => {
      const { port } = server.address();
      server.close(() => resolve(port));
    });
  });
}

/** A server process that can be stopped and started again on the same data. */
function daemon({ program, args, dir, stopSignal, isReady }) {
  const logFile = join(dir, 'server.log');
  let child, exited;
  const server = {
    async start(moreArgs = []) {
      const log = openSync(logFile, 'a');
      child = spawn(program, [...args, ...moreArgs], { ...serverUser, cwd: dir, stdio: ['ignore', log, log] });
      exited = new Promise((resolve) => child.on('exit', resolve));
      for (const deadline = Date.now() + START_MS; ; await sleep(50)) {
        try {
          return await isReady();
        } catch (error) {
          if (child.exitCode === null && Date.now() < deadline) continue;
          child.kill('SIGKILL');
          throw new Error(`${program} did not start: ${error.message}\n${readFileSync(logFile, 'utf8')}`);
        }
      }
    },
    async stop() {
      child?.kill(stopSignal);
      await exited;
    },
    async remove() {
      await server.stop();
      rmSync(dir, { recursive: true, force: true });
    },
  };
  return server;
}

module.exports = { daemon, findProgram, freePort, giveToServer, quickestFolder, serverFolder, serverUser };

// Most of a short run's cost is starting Node and loading Sequelize, so ordinary runs share long-lived processes.
const assert = require('node:assert/strict');
const { fork } = require('node:child_process');
const { join } = require('node:path');
const { NODE } = require('./paths');

/** The one that was used last is taken first, because its code is the best compiled. */
const idle = [];

function startHost() {
  const host = fork(join(__dirname, 'host.js'), {
    execPath: NODE,
    // With many hosts on a few cores, the collector's helper threads only cost time.
    execArgv: ['--single-threaded-gc'],
    env: {},
    stdio: ['ignore', 'ignore', 'inherit', 'ipc'],
  });
  return host.on('exit', () => idle.includes(host) && idle.splice(idle.indexOf(host), 1));
}

/** An idle host must not keep this process alive. It ends by itself once this one has. */
function setIdle(host, isIdle) {
  for (const handle of [host, host.channel]) handle[isIdle ? 'unref' : 'ref']();
  if (isIdle) idle.push(host);
}

/**
 * Starts "lockstep" or "sequelize-cli" in a host that it has to itself for the length of the run. The result has the
 * shape of `startProgram`'s. `limits` replaces some of the time limits of src/base/time-limits.ts.
 */
function startInHost(program, args, { cwd, env, limits }) {
  assert.ok(!env.NODE_OPTIONS && !env.NODE_PATH, 'Node reads this variable only as it starts, so use a process.');
  const host = idle.pop() ?? startHost();
  setIdle(host, false);
  const running = {
    stdout: '',
    stderr: '',
    isOver: false,
    abandon: () => running.isOver || host.kill('SIGKILL'),
  };
  running.done = new Promise((resolve) => {
    const end = (code) => {
      host.off('message', onMessage).off('exit', end);
      running.isOver = true;
      resolve({ code, stdout: running.stdout, stderr: running.stderr });
    };
    const onMessage = ({ stdout = '', stderr = '', code, isClean }) => {
      running.stdout += stdout;
      running.stderr += stderr;
      if (code === undefined) return;
      end(code);
      if (isClean && !host.killed) setIdle(host, true);
      else host.kill('SIGKILL');
    };
    host.on('message', onMessage).on('exit', end);
  });
  host.send({ program, args, cwd, env: { PATH: process.env.PATH, ...env }, limits });
  return running;
}

module.exports = { startInHost };

const { spawn } = require('node:child_process');
const { constants } = require('node:os');

/**
 * Starts a program with only the given variables. `output` has stdout and stderr as they came, and `done` gives the
 * exit code as a shell or a container runtime would: 128 plus the number of a signal, and 127 if it could not start.
 */
function launch(program, args, { cwd, env }) {
  const child = spawn(program, args, { cwd, env, stdio: ['ignore', 'pipe', 'pipe'] });
  const running = { stdout: '', output: '', code: undefined, kill: (signal = 'SIGKILL') => child.kill(signal) };
  child.stdout.setEncoding('utf8').on('data', (text) => {
    running.stdout += text;
    running.output += text;
  });
  child.stderr.setEncoding('utf8').on('data', (text) => (running.output += text));
  child.on('error', (error) => (running.output += `${error.message}\n`));
  running.done = new Promise((resolve) => {
    child.on('close', (code, signal) => {
      if (signal) running.code = 128 + constants.signals[signal];
      else running.code = code < 0 ? 127 : code;
      resolve({ code: running.code, stdout: running.stdout, output: running.output });
    });
  });
  return running;
}

module.exports = { launch };

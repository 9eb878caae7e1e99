const assert = require('node:assert/strict');
const { spawn } = require('node:child_process');
const { join } = require('node:path');
const { setTimeout: sleep } = require('node:timers/promises');
const { startInHost } = require('./hosts');
const { CLI, NODE, ROOT } = require('./paths');

async function until(check, what = String(check)) {
  for (const deadline = Date.now() + 45_000; Date.now() < deadline; await sleep(25)) {
    const value = await check();
    if (value) return value;
  }
  throw new Error(`Never happened: ${what}`);
}

/** Any program, with none of this process's settings. */
function startProgram(program, args, { cwd, env, stdin = 'ignore' }) {
  const child = spawn(program, args, {
    cwd,
    env: { PATH: process.env.PATH, ...env },
    stdio: [stdin, 'pipe', 'pipe'],
  });
  const kill = (signal = 'SIGKILL') => child.kill(signal);
  const running = { child, stdout: '', stderr: '', kill, abandon: kill };
  for (const name of ['stdout', 'stderr']) {
    child[name].setEncoding('utf8').on('data', (text) => (running[name] += text));
  }
  running.done = new Promise((resolve) => {
    child.on('close', (code) => resolve({ code, stdout: running.stdout, stderr: running.stderr }));
  });
  return running;
}

const eventsIn = (text) =>
  text
    .split('\n')
    .slice(0, -1)
    .map((line) => JSON.parse(line));

/** Parses a run's output, and holds every run to what is promised of all of them. */
function checkedResult({ code, stdout, stderr }) {
  assert.equal(stderr, '');
  assert.doesNotMatch(stdout, /marker-/, 'a password reached the output');
  const events = eventsIn(stdout);
  for (const line of events) {
    assert.ok(line.event && line.runId && typeof line.msg === 'string', JSON.stringify(line));
    assert.match(`${line.level} ${line.time}`, /^(debug|info|warn|error) \d{4}-\d\d-\d\dT[\d:.]+Z$/);
  }
  const summary = events.at(-1);
  if (code !== null) assert.deepEqual([summary.event, summary.exitCode], ['summary', code], stdout);
  const all = (name) => events.filter(({ event }) => event === name);
  const [error] = all('error');
  if (code) assert.ok(error.remedy, 'an error must say what to do');
  return { code, stdout, events, summary, all, error, said: error && `${error.msg} ${error.remedy}` };
}

/** Adds `logged`, which waits for an event, and checks the result. */
function watched(running) {
  const logged = (name, matching = {}, times = 1) => {
    const matches = (line) => Object.entries({ event: name, ...matching }).every(([key, value]) => line[key] === value);
    return until(() => eventsIn(running.stdout).filter(matches)[times - 1], `the event ${name}`).catch((error) => {
      throw new Error(`${error.message}\n${running.stdout}`);
    });
  };
  return Object.assign(running, { logged, done: running.done.then(checkedResult) });
}

/** The command's code, in a host. */
const startLockstep = (args, options) => watched(startInHost('lockstep', args, options));

/** The built command, as a process of its own. */
function startLockstepProcess(args, { cwd, env, limits }) {
  const preload = limits ? ['--require', join(__dirname, 'shorten-limits.js')] : [];
  const variables = { ...env, TEST_TIME_LIMITS: limits && JSON.stringify(limits) };
  return watched(startProgram(NODE, [...preload, CLI, ...args], { cwd, env: variables }));
}

module.exports = { checkedResult, CLI, NODE, ROOT, startLockstep, startLockstepProcess, startProgram, until };

// A process that runs the command's own code, or sequelize-cli's, one run after another. hosts.js keeps a pool of them.
const { join, sep } = require('node:path');
const { setImmediate: nextTurn } = require('node:timers/promises');
const { DIST, ROOT } = require('./paths');
const { forgetModules, sequelizeCliInProcess } = require('./sequelize-cli');

const { timeLimits } = require(join(DIST, 'base/time-limits'));
const { captureOutput } = require(join(DIST, 'cli/capture'));
const { Command } = require(join(DIST, 'cli/command'));
const { failOnIdleLoop, failOnStray } = require(join(DIST, 'api/strays'));

process.title = 'lockstep-host';
// A test's time limit must not be spent on loading these, in a host's first run.
for (const name of ['dialects/postgres/driver', 'dialects/mysql/driver', 'execute/runner']) require(join(DIST, name));

const USUAL_LIMITS = { ...timeLimits };
const TURNS_TO_CLOSE = 20;
let command;

const PROGRAMS = {
  async lockstep(args) {
    command = new Command(args, { write: (stdout) => process.send({ stdout }), isTerminal: false });
    // The channel must not count as work, or a promise that never settles would go unnoticed.
    process.channel.unref();
    const code = await command.run();
    process.channel.ref();
    command = undefined;
    return code;
  },
  async 'sequelize-cli'(args) {
    const { code, stdout, stderr } = await sequelizeCliInProcess(args);
    process.send({ stdout, stderr });
    return code;
  },
};

function useEnvironment(env) {
  for (const name of Object.keys(process.env)) delete process.env[name];
  for (const [name, value] of Object.entries(env)) if (value !== undefined) process.env[name] = value;
}

/** A timer or a socket that a migration has left behind could disturb the next run. The pipes are the host's own. */
async function isClean() {
  for (let turn = 0; turn < TURNS_TO_CLOSE; turn++) {
    await nextTurn();
    if (process.getActiveResourcesInfo().every((kind) => ['PipeWrap', 'SimpleWriteWrap'].includes(kind))) return true;
  }
  return false;
}

function onStray(error) {
  if (command) return failOnStray(command.stop, error);
  // It belongs to no run of Lockstep's, so it has to fail whichever test has this host.
  process.send({ stderr: String(error?.stack ?? error) }, () => process.exit(1));
}

captureOutput((level, text) => command?.print(level, text));
process.on('unhandledRejection', onStray).on('uncaughtException', onStray);
process.on('beforeExit', () => command && failOnIdleLoop(command.stop));
process.on('disconnect', () => process.kill(process.pid, 'SIGKILL'));
process.on('message', async ({ program, args, cwd, env, limits }) => {
  useEnvironment(env);
  Object.assign(timeLimits, USUAL_LIMITS, limits);
  process.chdir(cwd);
  const code = await PROGRAMS[program](args);
  forgetModules(process.cwd() + sep);
  process.chdir(ROOT);
  process.send({ code, isClean: await isClean() });
});

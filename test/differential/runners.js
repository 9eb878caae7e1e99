const { dirname, join, resolve, sep } = require('node:path');
const { format } = require('node:util');
const Sequelize = require('sequelize');
const { NODE, ROOT, startProgram } = require('../support/command');

const DIST = resolve(process.env.LOCKSTEP_DIST ?? join(ROOT, 'dist'));
const SEQUELIZE_CLI = require.resolve('sequelize-cli/lib/sequelize');
// Only yargs's entry, which makes the instance that holds the arguments.
const YARGS = require.resolve('yargs', { paths: [dirname(SEQUELIZE_CLI)] });

function forgetModules(...prefixes) {
  const isMeant = (path) => prefixes.some((prefix) => path.startsWith(prefix));
  for (const path of Object.keys(require.cache).filter(isMeant)) delete require.cache[path];
  module.children = module.children.filter(({ id }) => !isMeant(id));
}

/** Replaces some of an object's properties, and gives the function that puts them back. */
function replace(object, properties) {
  const before = Object.fromEntries(Object.keys(properties).map((key) => [key, object[key]]));
  Object.assign(object, properties);
  return () => Object.assign(object, before);
}

/** The command's own code, loaded afresh. A new process would spend most of a case's time on loading Sequelize. */
async function sequelizeCliInProcess(cwd) {
  const instances = [];
  const result = { stdout: '', stderr: '' };
  const writerTo =
    (stream) =>
    (...args) =>
      (result[stream] += `${format(...args)}\n`);
  let exit;
  const exited = new Promise((resolve) => (exit = resolve));
  const restorers = [
    replace(console, { log: writerTo('stdout'), warn: writerTo('stdout'), error: writerTo('stderr') }),
    replace(process, { exit, argv: [process.execPath, SEQUELIZE_CLI, 'db:migrate'] }),
  ];
  Sequelize.addHook('afterInit', 'judge', (instance) => instances.push(instance));
  process.chdir(cwd);
  try {
    require(SEQUELIZE_CLI);
    result.code = await exited;
    await Promise.all(instances.map((instance) => instance.close()));
    return result;
  } finally {
    process.chdir(ROOT);
    Sequelize.removeHook('afterInit', 'judge');
    restorers.forEach((restore) => restore());
    forgetModules(dirname(SEQUELIZE_CLI) + sep, YARGS, cwd + sep);
  }
}

async function runSequelizeCli({ cwd, asProcess }) {
  const { code, stdout, stderr } = await (asProcess
    ? startProgram(NODE, [SEQUELIZE_CLI, 'db:migrate'], { cwd }).done
    : sequelizeCliInProcess(cwd));
  return { code, applied: stdout.match(/: migrated \(/g)?.length ?? 0, error: stderr.trim(), events: [] };
}

async function lockstepInProcess(cwd, env, resume) {
  const events = [];
  const keep = (fields, msg) => events.push({ ...fields, msg });
  const logger = { debug: () => {}, info: keep, warn: keep, error: keep };
  Object.assign(process.env, env);
  try {
    await require(join(DIST, 'library.js')).migrate({ cwd, logger, ...(resume && { resume }) });
    return { code: 0, events };
  } catch (error) {
    return { code: error.exitCode, error: error.message, remedy: error.remedy, events };
  } finally {
    for (const name of Object.keys(env)) delete process.env[name];
    forgetModules(cwd + sep);
  }
}

async function lockstepAsProcess(cwd, env, resume) {
  const args = [join(DIST, 'cli.js'), 'up', ...(resume ? ['--resume'] : [])];
  const { code, stdout, stderr } = await startProgram(NODE, args, { cwd, env }).done;
  const events = (stdout.match(/.+/g) ?? []).map((line) => JSON.parse(line));
  const { msg = stderr, remedy } = events.find(({ event }) => event === 'error') ?? {};
  return { code, error: msg, remedy, events };
}

async function runLockstep({ cwd, env, asProcess, resume }) {
  const result = await (asProcess ? lockstepAsProcess : lockstepInProcess)(cwd, env, resume);
  return { ...result, applied: result.events.filter(({ event }) => event === 'migration.applied').length };
}

module.exports = { runLockstep, runSequelizeCli };

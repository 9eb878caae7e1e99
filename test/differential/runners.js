const { join, resolve, sep } = require('node:path');
const { NODE, ROOT, startProgram } = require('../support/command');
const { forgetModules, SEQUELIZE_CLI, sequelizeCliInProcess } = require('../support/sequelize-cli');

const DIST = resolve(process.env.LOCKSTEP_DIST ?? join(ROOT, 'dist'));

/** A new process would spend most of a case's time on loading Sequelize. */
function migrateInProcess(cwd) {
  process.chdir(cwd);
  return sequelizeCliInProcess(['db:migrate']).finally(() => {
    process.chdir(ROOT);
    forgetModules(cwd + sep);
  });
}

async function runSequelizeCli({ cwd, asProcess }) {
  const { code, stdout, stderr } = await (asProcess
    ? startProgram(NODE, [SEQUELIZE_CLI, 'db:migrate'], { cwd }).done
    : migrateInProcess(cwd));
  return { code, applied: stdout.match(/: migrated \(/g)?.length ?? 0, error: stderr.trim(), events: [] };
}

async function lockstepInProcess({ cwd, env, resume, acceptStale }) {
  const events = [];
  const keep = (fields, msg) => events.push({ ...fields, msg });
  const logger = { debug: () => {}, info: keep, warn: keep, error: keep };
  Object.assign(process.env, env);
  try {
    await require(join(DIST, 'library.js')).migrate({
      cwd,
      logger,
      ...(resume && { resume }),
      ...(acceptStale && { acceptStale }),
    });
    return { code: 0, events };
  } catch (error) {
    return { code: error.exitCode, error: error.message, remedy: error.remedy, events };
  } finally {
    for (const name of Object.keys(env)) delete process.env[name];
    forgetModules(cwd + sep);
  }
}

async function lockstepAsProcess({ cwd, env, resume, acceptStale }) {
  const args = [
    join(DIST, 'cli.js'),
    'up',
    ...(resume ? ['--resume'] : []),
    ...(acceptStale ? ['--accept-stale'] : []),
  ];
  const { code, stdout, stderr } = await startProgram(NODE, args, { cwd, env }).done;
  const events = (stdout.match(/.+/g) ?? []).map((line) => JSON.parse(line));
  const { msg = stderr, remedy } = events.find(({ event }) => event === 'error') ?? {};
  return { code, error: msg, remedy, events };
}

async function runLockstep({ asProcess, ...how }) {
  const env = { ...how.env, MIGRATE_CACHE_DIR: 'none' };
  const result = await (asProcess ? lockstepAsProcess : lockstepInProcess)({ ...how, env });
  return { ...result, applied: result.events.filter(({ event }) => event === 'migration.applied').length };
}

module.exports = { runLockstep, runSequelizeCli };

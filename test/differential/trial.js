const { mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } = require('node:fs');
const { dirname, join } = require('node:path');
const { connect } = require('../servers/client');
const { ROOT } = require('../support/command');
const { render } = require('./render');
const { runLockstep, runSequelizeCli } = require('./runners');
const { modules } = require('./shapes');
const { startSituation } = require('./situations');
const { takeSnapshot } = require('./snapshot');
const { verdictOn } = require('./verdict');

const TRIES_BEFORE_BLAME = 3;
const POOLED_CONNECTIONS = 3;

function writeProject({ engine, database, scratch }, { dialect, host, port, user, password }, migrations) {
  const dir = mkdtempSync(join(scratch, 'project-'));
  const config = { dialect, host, port, username: user, password, database, dialectOptions: engine.dialectOptions };
  const write = (name, text) => {
    mkdirSync(dirname(join(dir, name)), { recursive: true });
    writeFileSync(join(dir, name), text);
  };
  write('config/config.json', JSON.stringify({ development: config }));
  for (const [name, text] of [...Object.entries(modules), ...migrations]) write(`migrations/${name}`, text);
  symlinkSync(join(ROOT, 'node_modules'), join(dir, 'node_modules'));
  return dir;
}

/** With a single server connection in the pool, session state would survive by luck. */
async function fillPool(address, database) {
  const clients = await Promise.all(Array.from({ length: POOLED_CONNECTIONS }, () => connect(address, database)));
  await Promise.all(clients.map((client) => client.query('BEGIN')));
  await Promise.all(clients.map((client) => client.query('COMMIT').then(client.end)));
}

/** One tool on a fresh database. */
async function play(bench, testCase, { runner, migrations, pooler, holdMs = 0, isReference, ...how }) {
  const { engine, admin, database } = bench;
  await engine.reset(admin, database, testCase);
  const address = pooler ? bench.poolers[pooler === 'transaction' ? pooler : 'session'] : bench.server;
  if (pooler === 'transaction') await fillPool(address, database);
  const cwd = writeProject(bench, address, migrations);
  const endSituation = await startSituation(bench, testCase, { holdMs, cwd, isReference });
  const result = migrations.length ? await runner({ cwd, ...how }) : {};
  const client = await endSituation();
  rmSync(cwd, { recursive: true });
  return { ...result, client, snapshot: await takeSnapshot(engine, admin) };
}

function settingsFor({ ddlLockTimeoutMs }, { hold, outlastsRetries, pooler, plan }) {
  return {
    MIGRATE_TIMEOUT: '60s',
    MIGRATE_DDL_RETRY_FOR: hold && outlastsRetries ? `${ddlLockTimeoutMs}ms` : '10s',
    ...((hold || plan === 'swap') && { MIGRATE_DDL_LOCK_TIMEOUT: `${ddlLockTimeoutMs}ms` }),
    ...(pooler === 'declaredSession' && { DB_POOLER: 'session' }),
  };
}

/** In Lockstep's place, to show that a case has one result. Any failure may leave something behind. */
async function runSequelizeCliAgain(how) {
  const result = await runSequelizeCli(how);
  return { ...result, code: result.code && 6 };
}

async function tryOnce(bench, testCase, { asProcess, selfCheck, env }) {
  const { engine } = bench;
  const migrations = Object.entries(render(testCase));
  const asReference = (count, how) =>
    play(bench, testCase, {
      runner: runSequelizeCli,
      migrations: migrations.slice(0, count),
      isReference: true,
      ...how,
    });

  const reference = await asReference(migrations.length, { asProcess });
  const run = await play(bench, testCase, {
    ...(selfCheck ? { runner: runSequelizeCliAgain } : { runner: runLockstep, pooler: testCase.pooler }),
    migrations,
    asProcess,
    env: { ...settingsFor(engine, testCase), ...env },
    holdMs: engine.holdMs * (testCase.outlastsRetries ? 3 : 1),
  });
  const stateAfter = async (count) => (await asReference(count)).snapshot;
  return verdictOn(testCase, { reference, run, stateAfter });
}

/** Runs a case under both tools, and gives the verdict. `passingFaults` are those that did not happen again. */
async function trial(bench, testCase, how) {
  const passingFaults = [];
  for (let tries = 1; ; tries++) {
    const verdict = await tryOnce(bench, testCase, how);
    if (!verdict.dependsOnLoad) return { ...verdict, passingFaults };
    if (tries === (how.tries ?? TRIES_BEFORE_BLAME)) return verdict;
    passingFaults.push(verdict.reason);
  }
}

/** Loading sequelize-cli blocks this process, which a client would count as a wait that Lockstep is then allowed too. */
const warmUp = (bench) =>
  play(bench, {}, { runner: runSequelizeCli, migrations: [['1-empty.js', 'exports.up = async () => {};']] });

module.exports = { play, trial, warmUp };

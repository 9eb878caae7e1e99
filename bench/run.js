// npm run bench [-- --engine postgres|mariadb] [--only idle,200,2000,alters,routines,loop,check,backfill,tenants,schemas,checkpoint,inserts,large,replicas,trips]
//   [--migrations DIR] [--with-slow-peer] [--with-release] [--rounds TIMES]
const { cpSync, mkdtempSync, readdirSync, rmSync } = require('node:fs');
const { cpus, tmpdir } = require('node:os');
const { join } = require('node:path');
const { parseArgs } = require('node:util');
const { queryOnce, urlOf } = require('../test/servers/client');
const { hasMariadb, startMariadb } = require('../test/servers/mariadb');
const { findPgDump, startPostgres } = require('../test/servers/postgres');
const { findProgram } = require('../test/servers/process');
const { App, uniqueName } = require('../test/support/app');
const { gate, migration } = require('../test/support/migrations');
const { startProxy } = require('../test/support/proxy');
const { FORMS, timeBackfill } = require('./backfill');
const { judge } = require('./targets');
const { benchSchemas, benchTenants } = require('./tenants');
const { timeProcess } = require('./tools');
const { writeAlters, writeLoop, writeProject, writeRoutines, writeRows, writeWorkload } = require('./workload');

const { values: options } = parseArgs({
  options: {
    engine: { type: 'string' },
    only: { type: 'string' },
    'with-slow-peer': { type: 'boolean' },
    'with-release': { type: 'boolean' },
    migrations: { type: 'string' },
    rounds: { type: 'string', default: '1' },
  },
});
const MIGRATORS = [
  'Lockstep',
  ...(options['with-release'] ? ['last release'] : []),
  'sequelize-cli',
  'Umzug',
  'dbmate',
];
// Unlike the tests' servers, these make every commit durable.
const ENGINES = {
  postgres: () => startPostgres({ settings: { fsync: 'on' } }),
  ...(hasMariadb && {
    mariadb: () =>
      startMariadb({
        settings: { 'innodb-flush-log-at-trx-commit': 1, 'debug-no-sync': 0, 'max-allowed-packet': '128M' },
      }),
  }),
};

const scratch = mkdtempSync(join(tmpdir(), 'lockstep-bench-'));
const workload = (count) => writeWorkload(join(scratch, String(count)), count);
const newFolder = () => mkdtempSync(join(scratch, 'rows-'));
const median = (numbers) => numbers.toSorted((a, b) => a - b)[Math.floor(numbers.length / 2)];

async function emptyDatabase(address) {
  const name = uniqueName('bench');
  await queryOnce(address, `CREATE DATABASE ${name}`);
  return name;
}

/** The tools take turns, so that whatever else the machine does falls on all of them. */
async function inTurns(title, tools, usualRounds, measure) {
  const rounds = usualRounds > 1 ? usualRounds * Number(options.rounds) : 1;
  const samples = Object.fromEntries(tools.map((tool) => [tool, []]));
  for (let round = 0; round < rounds; round++) {
    for (const tool of tools) samples[tool].push(await measure(tool));
  }
  console.log(`\n${title} (median of ${rounds})`);
  const results = {};
  for (const tool of tools) {
    const times = samples[tool].map(({ seconds }) => seconds);
    const { seconds, megabytes } = (results[tool] = {
      seconds: median(times),
      megabytes: median(samples[tool].map((run) => run.megabytes)),
    });
    const range = `${Math.min(...times).toFixed(3)} to ${Math.max(...times).toFixed(3)}`;
    console.log(`  ${tool.padEnd(15)} ${seconds.toFixed(3)} s (${range})  ${megabytes.toFixed(1)} MB`);
  }
  return results;
}

async function nothingPending(address) {
  const dir = workload(200);
  const urls = {};
  for (const tool of MIGRATORS) {
    urls[tool] = urlOf(address, await emptyDatabase(address));
    await timeProcess(tool, dir, urls[tool]);
  }
  const measure = (tool) => timeProcess(tool, dir, urls[tool] ?? urls.Lockstep);
  return inTurns('Nothing pending, 200 files', [...MIGRATORS, 'floor', 'node -e 0'], 21, measure);
}

function fromEmpty(address, title, dir, tools, rounds, variables) {
  return inTurns(title, tools, rounds, async (tool) => {
    const database = await emptyDatabase(address);
    const result = await timeProcess(tool, dir, urlOf(address, database), variables);
    await queryOnce(address, `DROP DATABASE ${database}`);
    return result;
  });
}

function tables(address, count, tools, rounds) {
  return fromEmpty(address, `${count} one-table migrations from empty`, workload(count), tools, rounds);
}

/** Beside a peer, and then alone at ten times the size. */
async function withGrowth(address, what, count, write, peers) {
  const results = await fromEmpty(address, `${count} ${what}`, write(count), ['Lockstep', ...peers], 5);
  const { Lockstep } = await fromEmpty(address, `${count * 10} ${what}`, write(count * 10), ['Lockstep'], 1);
  return { ...results, tenfold: Lockstep };
}

/** On MySQL these are the statements before which a run keeps a record for a resume. */
function alters(address) {
  return fromEmpty(address, '450 ALTERs in one file', writeAlters(newFolder(), 450), ['Lockstep', 'sequelize-cli'], 5);
}

function routines(address) {
  const dir = writeRoutines(newFolder(), 500, address.dialect);
  return fromEmpty(address, '500 routines and triggers, with row updates', dir, ['Lockstep', 'sequelize-cli'], 5);
}

function loop(address) {
  const write = (count) => writeLoop(newFolder(), count);
  return withGrowth(address, 'single-row writes from a loop', 5000, write, [
    'sequelize-cli',
    'loop floor',
    'own transaction',
  ]);
}

/** The first `check` builds the template, and is not timed. */
async function check(address) {
  const dir = writeProject(newFolder());
  const url = urlOf(address, 'checked');
  await timeProcess('check', dir, url);
  return inTurns(
    'A second check of 150 files, and applying them from empty',
    ['check', 'sequelize-cli'],
    5,
    async (tool) => timeProcess(tool, dir, tool === 'check' ? url : urlOf(address, await emptyDatabase(address))),
  );
}

/** With --migrations it takes a real project's folder, and otherwise 300 files of its own. */
async function checkpoint(address) {
  const dir = options.migrations ? newFolder() : workload(300);
  if (options.migrations) cpSync(options.migrations, join(dir, 'migrations'), { recursive: true });
  const names = readdirSync(join(dir, 'migrations')).sort();
  // A real folder may have files that do less under test, and was written for sequelize-cli's reading of old options.
  const variables = { NODE_ENV: 'test', MIGRATE_LEGACY_OPTIONS: 'ignore' };
  const squash = { MIGRATE_COMMAND: 'squash', MIGRATE_TO: names.at(-1), MIGRATE_PG_DUMP: findPgDump() ?? 'pg_dump' };
  await timeProcess('Lockstep', dir, urlOf(address, 'squashed'), { ...variables, ...squash });
  return fromEmpty(address, `A checkpoint of ${names.length} files`, dir, ['Lockstep', 'sequelize-cli'], 5, variables);
}

async function backfill(address) {
  const measure = (rows, tools, rounds) =>
    inTurns(`A backfill of ${rows} rows`, tools, rounds, (tool) => timeBackfill(address, tool, rows));
  return { million: await measure(1e6, [...FORMS, 'one UPDATE'], 5), tenfold: await measure(1e7, FORMS, 1) };
}

function inserts(address) {
  if (address.dialect !== 'postgres' || !findProgram('psql')) return undefined;
  const write = (rows) => writeRows(newFolder(), 'statements', { rows });
  return withGrowth(address, 'INSERTs in a SQL file', 40_000, write, ['psql']);
}

/** A file may have 64 MiB, so its growth is measured from a tenth. */
async function large(address) {
  const isPostgres = address.dialect === 'postgres';
  // Half a million durable commits would take minutes, and add nothing to the memory.
  const flush = (mode) => isPostgres || queryOnce(address, `SET GLOBAL innodb_flush_log_at_trx_commit = ${mode}`);
  const results = {};
  await flush(0);
  for (const form of ['statements', 'one statement', ...(isPostgres ? ['COPY'] : [])]) {
    const measure = async (megabytes) => {
      const dir = writeRows(newFolder(), form, { megabytes });
      return (await fromEmpty(address, `A SQL file of ${megabytes} MB, as ${form}`, dir, ['Lockstep'], 1)).Lockstep;
    };
    results[form] = { Lockstep: await measure(6), tenfold: await measure(60) };
  }
  await flush(1);
  return results;
}

async function replicas(address) {
  const app = await App.create(address, {
    '1-slow.js': migration(`await q.createTable('a', { id: S.INTEGER }); ${gate()}`),
  });
  const first = app.startProcess();
  await app.reached();
  const waiters = Array.from({ length: 19 }, () => app.startProcess());
  await Promise.all(waiters.map((waiter) => waiter.logged('lock.waiting')));
  // The commit comes after this, so the figure errs on the long side.
  const released = performance.now();
  app.open();
  const results = await Promise.all([first, ...waiters].map(({ done }) => done));
  const seconds = (performance.now() - released) / 1000;
  await app.dispose();
  if (results.some(({ code }) => code !== 0)) throw new Error('A replica failed');
  console.log(`\n20 replicas behind one slow migration: all had exited ${seconds.toFixed(3)} s after it was let go`);
  return seconds;
}

/** Counts what a client sends after hearing from the server. The difference of two sizes leaves out the start. */
async function roundTrips(address) {
  console.log('\nRound trips: for each one-table migration, and with nothing pending');
  for (const tool of MIGRATORS) {
    const count = async (size, database) => {
      const proxy = await startProxy(address);
      await timeProcess(tool, workload(size), urlOf({ ...address, ...proxy.address }, database));
      proxy.close();
      return proxy.roundTrips;
    };
    const [small, large] = [await emptyDatabase(address), await emptyDatabase(address)];
    const each = ((await count(30, large)) - (await count(10, small))) / 20;
    console.log(`  ${tool.padEnd(15)} ${each.toFixed(1)}  ${await count(30, large)}`);
  }
}

async function bench() {
  console.log(`Node ${process.version}, ${cpus().length} cores, ${cpus()[0].model}`);
  const atScale = MIGRATORS.filter((tool) => tool !== 'sequelize-cli' || options['with-slow-peer']);
  const parts = [
    ['idle', nothingPending],
    ['200', (address) => tables(address, 200, MIGRATORS, 5)],
    ['2000', (address) => tables(address, 2000, atScale, 3)],
    ['alters', alters],
    ['routines', routines],
    ['loop', loop],
    ['check', check],
    ['backfill', backfill],
    ['tenants', (address) => benchTenants(address, inTurns)],
    ['schemas', (address) => benchSchemas(address, inTurns)],
    ['checkpoint', checkpoint],
    ['inserts', inserts],
    ['large', large],
    ['replicas', replicas],
    ['trips', roundTrips],
  ].filter(([name]) => options.only?.split(',').includes(name) ?? true);

  for (const engine of options.engine ? [options.engine] : Object.keys(ENGINES)) {
    const server = await ENGINES[engine]();
    try {
      const [{ version }] = await queryOnce(server.address, 'SELECT version() AS version');
      console.log(`\n=== ${version.split(' on ')[0]}`);
      const results = {};
      for (const [name, measure] of parts) results[name] = await measure(server.address);
      judge(engine, results);
    } finally {
      await server.remove();
    }
  }
}

bench().finally(() => rmSync(scratch, { recursive: true, force: true }));

const { parseArgs } = require('node:util');
const { hasMariadb, startMariadb } = require('../servers/mariadb');
const { obtainMysql, startMysql } = require('../servers/mysql');
const { hasPgbouncer } = require('../servers/pgbouncer');
const { startPostgres } = require('../servers/postgres');
const { startReplica } = require('../servers/replica');
const { arbitraryCases, idsOf, traitsOf } = require('./cases');
const { Judge } = require('./judge');
const { describeResult, headline, tally } = require('./report');

const USAGE = `node test/differential/soak.js [OPTIONS]
  --engine NAME  postgres, mariadb or mysql; may be repeated. Default: all that can be had
  --cases N      Default: 5000 on PostgreSQL, 1000 on the others
  --kind NAME    Only one family: entangled, resumable, probing, inserting, transacting, triggers or replica
  --seed S       Default: SEED, or 1
  --replay ID    Only this case, through the two commands
  --shrink N     Shrink at most so many differences. Default: 10
  --workers N    Cases at a time. Default: 6
  --resume       Break each case at each query, correct it and resume. Default: a tenth of the cases
  --self-check   Run sequelize-cli against itself, to show that each case has one result
LOCKSTEP_DIST names the dist folder of another build.`;

const SHRINK_MS = 60_000;
const PROGRESS_EVERY_MS = 10_000;
const ENGINES = {
  // MD5 spares each of thousands of logins its key derivation.
  postgres: { cases: 5000, start: () => startPostgres({ settings: { max_connections: 300 }, auth: 'md5' }) },
  mariadb: { cases: 1000, start: () => startMariadb() },
  mysql: { cases: 1000, start: () => startMysql() },
};

const kindsOn = (name) =>
  Object.keys(arbitraryCases(name === 'postgres' ? { dialect: name, hasReplica: true } : { dialect: 'mysql' }));

function readOptions() {
  const text = (fallback) => ({ type: 'string', ...(fallback && { default: fallback }) });
  const { values } = parseArgs({
    options: {
      engine: { type: 'string', multiple: true },
      cases: text(),
      kind: text('any'),
      seed: text(process.env.SEED ?? '1'),
      replay: text(),
      shrink: text('10'),
      workers: text('6'),
      resume: { type: 'boolean' },
      'self-check': { type: 'boolean' },
    },
  });
  values.engine ??= ['postgres', hasMariadb && 'mariadb', obtainMysql() && 'mysql'].filter(Boolean);
  const unknown = values.engine.find((name) => !Object.hasOwn(ENGINES, name));
  if (unknown) throw new Error(`There is no engine "${unknown}".`);
  values.engine = values.engine.filter((name) => kindsOn(name).includes(values.kind));
  if (!values.engine.length) throw new Error(`There are no cases of the kind "${values.kind}" for these engines.`);
  for (const [name, least] of Object.entries({ cases: 1, replay: 0, shrink: 0, workers: 1 })) {
    if (values[name] === undefined) continue;
    values[name] = Number(values[name]);
    if (!Number.isInteger(values[name]) || values[name] < least) {
      throw new Error(`--${name} takes a whole number from ${least}.`);
    }
  }
  return values;
}

async function tryWithProgress(judge, ids) {
  const startedAt = Date.now();
  let [done, differing] = [0, 0];
  const report = () =>
    console.log(
      `${done} of ${ids.length} cases, ${differing} differ, ${Math.round((Date.now() - startedAt) / 1000)} s`,
    );
  const timer = setInterval(report, PROGRESS_EVERY_MS);
  const count = ({ outcome }) => {
    done++;
    if (outcome === 'difference') differing++;
  };
  const results = await judge.tryAll(ids, count).finally(() => clearInterval(timer));
  report();
  return results;
}

/** Smallest first. One that has all the traits of a shrunk one is most likely the same fault, and is passed over. */
async function shrinkDistinct(judge, failures, { shrink, workers }) {
  const sizeOf = ({ testCase }) => traitsOf(testCase).length;
  const contains = (failure, small) =>
    failure.reason === small.reason &&
    traitsOf(small.testCase).every((trait) => traitsOf(failure.testCase).includes(trait));
  const shrunk = [];
  const isNew = (failure) => !shrunk.some((small) => contains(failure, small));
  const waiting = [...failures].sort((a, b) => sizeOf(a) - sizeOf(b));
  let started = 0;
  const work = async () => {
    while (waiting.length && started < shrink) {
      const failure = waiting.shift();
      if (!isNew(failure)) continue;
      started++;
      const small = await judge.shrink(failure, SHRINK_MS);
      if (!isNew(small)) continue;
      shrunk.push(small);
      console.log(`\n${describeResult(small)}`);
    }
  };
  await Promise.all(Array.from({ length: workers }, work));
  for (const failure of waiting.filter(isNew)) console.log(`Not shrunk: ${headline(failure)}`);
}

async function tryCases(name, judge, options) {
  if (options.replay !== undefined) {
    const result = await judge.try(options.replay, judge.caseOf(options.replay), true);
    console.log(describeResult(result));
    return [result];
  }
  return tryWithProgress(judge, idsOf(options.seed, options.cases ?? ENGINES[name].cases / (options.resume ? 10 : 1)));
}

async function soakEngine(name, options) {
  console.log(`${name}, seed ${options.seed}`);
  if (name === 'postgres' && !hasPgbouncer) console.error('NO PGBOUNCER: its cases are SKIPPED. Install pgbouncer.');
  const server = await ENGINES[name].start();
  let judge, replica;
  try {
    if (name === 'postgres' && ['any', 'replica'].includes(options.kind)) replica = await startReplica(server);
    const how = {
      size: options.workers,
      ownsServer: true,
      replica: replica?.address,
      kind: options.kind,
      resume: options.resume,
      selfCheck: options['self-check'],
    };
    judge = await Judge.start(server.address, how);
    const results = await tryCases(name, judge, options);
    const failures = results.filter(({ outcome }) => outcome === 'difference');
    await shrinkDistinct(judge, failures, options);
    console.log(`\n${name}, seed ${options.seed}\n${tally(results)}\n`);
    if (failures.length) process.exitCode = 1;
  } finally {
    await Promise.resolve(judge?.stop()).finally(replica?.remove).finally(server.remove);
  }
}

async function main() {
  let options;
  try {
    options = readOptions();
  } catch (error) {
    console.error(`${error.message}\n\n${USAGE}`);
    process.exitCode = 2;
    return;
  }
  for (const name of options.engine) await soakEngine(name, options);
}

main();

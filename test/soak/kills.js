// npm run soak [-- SECONDS]: 20 runners compete while some are killed at random. SEED picks the sequence.
const { setTimeout: sleep } = require('node:timers/promises');
const { App } = require('../support/app');
const { until } = require('../support/command');
const { EFFECTS_TABLE, judge, mixedSet } = require('../support/mixed-set');
const { seededRandom } = require('../support/random');
const { onEachServer } = require('./engines');

const RUNNERS = 20;
const COPIES = 10;
const SETTINGS = { MIGRATE_SQL: 'true' };
const OTHER_SESSIONS = {
  postgres: `SELECT pid FROM pg_stat_activity WHERE application_name LIKE 'lockstep%'`,
  mysql: 'SELECT id FROM information_schema.processlist WHERE db = DATABASE() AND id <> CONNECTION_ID()',
};
const seconds = Number(process.argv[2] ?? 120);
const random = seededRandom();

/** One wave. A runner that gets to work is killed after a random while, with a chance of two in three. */
async function compete(app, command, figures) {
  const runOne = async () => {
    const runner = app.startProcess(command, SETTINGS);
    const [isDoomed, delay] = [random(3) > 0, random(400)];
    runner.child.stdout.on('data', function watch(text) {
      if (!text.includes('migration.start')) return;
      runner.child.stdout.off('data', watch);
      if (isDoomed) sleep(delay).then(() => runner.kill());
    });
    const { code, stdout } = await runner.done;
    if (![0, 6, null].includes(code)) throw new Error(`Unexpected exit ${code}:\n${stdout}`);
    figures[code === null ? 'killed' : `exit ${code}`]++;
  };
  await Promise.all(Array.from({ length: RUNNERS }, runOne));
}

/** What a person would do with a half-applied migration: take it back by hand, and say so. */
async function repair(app, name) {
  const stem = name.split('.')[0];
  await app.query(`DELETE FROM effects WHERE name = '${stem}'`);
  if (!stem.endsWith('index')) await app.query(`DROP TABLE IF EXISTS ${stem}`);
  else if (app.isPostgres) await app.query(`DROP INDEX IF EXISTS ${stem}`);
  // Oracle's MySQL has no DROP INDEX IF EXISTS.
  else if ((await app.query(`SHOW INDEX FROM effects WHERE key_name = '${stem}'`)).length) {
    await app.query(`DROP INDEX ${stem} ON effects`);
  }
  const { code, stdout } = await app.run(['resolve', name, '--as', 'pending'], SETTINGS);
  if (code !== 0) throw new Error(stdout);
}

async function soak(name, { address, remove }) {
  const figures = { waves: 0, killed: 0, 'exit 0': 0, 'exit 6': 0, 'marks resolved': 0, violations: 0 };
  const files = mixedSet(address.dialect, random, COPIES);
  const app = await App.create(address, files);
  try {
    await app.query(EFFECTS_TABLE);
    let command = 'up';
    for (const end = Date.now() + seconds * 1000; Date.now() < end && !figures.violations; figures.waves++) {
      await compete(app, command, figures);
      await until(
        async () => (await app.values(OTHER_SESSIONS[address.dialect])).length === 0,
        'the killed sessions ending',
      );
      const { marked, violations, applied } = await judge(app, files);
      if (violations.length) console.error(violations);
      figures.violations += violations.length;
      figures['marks resolved'] += marked.length;
      for (const name of marked) await repair(app, name);
      if (applied === (command === 'up' ? 6 * COPIES : 0)) command = command === 'up' ? 'undo --all' : 'up';
    }
  } finally {
    await app.dispose();
    await remove();
  }
  console.log(name, figures);
  if (figures.violations) process.exitCode = 1;
}

onEachServer(soak);

// node test/soak/tenants.js [WAVES]: runs and shards overlap on the same tenants, while they and their workers are killed.
const assert = require('node:assert/strict');
const { setTimeout: sleep } = require('node:timers/promises');
const { hasMariadb, startMariadb } = require('../servers/mariadb');
const { startPostgres } = require('../servers/postgres');
const { App } = require('../support/app');
const { migration } = require('../support/migrations');
const { seededRandom } = require('../support/random');
const { Tenants } = require('../support/tenants');

const NAMES = Array.from({ length: 60 }, (_, at) => `n${at}`);
const SHARDS = 3;
const waves = Number(process.argv[2] ?? 10);
const random = seededRandom();

/** It leaves a row each time that it runs. Now and then it kills its worker, before or after that. */
function fileOf(number) {
  const mayDie = `if (process.env.DOOMED && Math.random() < 0.02) process.kill(process.pid, 'SIGKILL');`;
  return migration(`${mayDie} await sql('INSERT INTO effects VALUES (${number})'); ${mayDie}`, '', 'transaction: true');
}

async function soak(name, { address, remove }) {
  const figures = { files: 0, 'runs killed': 0, 'workers killed': 0 };
  const app = await App.create(address, { '000.js': migration(`await sql('CREATE TABLE effects (file INTEGER)');`) });
  const tenants = await Tenants.create(app, ...NAMES);
  const shards = Array.from(
    { length: SHARDS },
    (_, at) => `--shard ${at + 1}/${SHARDS} --canary ${tenants.name(NAMES[7])}`,
  );
  async function run(args, isDoomed) {
    const runner = app.startProcess(args, {
      MIGRATE_TENANTS: tenants.all,
      MIGRATE_CONCURRENCY: '2',
      DOOMED: isDoomed ? '1' : '',
    });
    if (isDoomed && random(3)) sleep(1000 + random(5000)).then(() => runner.kill());
    const { code, all, stdout } = await runner.done;
    const crashes = all('tenant.failed').filter(({ msg }) => msg.includes('ended with SIGKILL'));
    assert.equal(crashes.length, all('tenant.failed').length, stdout);
    assert.ok(code === 0 || isDoomed, stdout);
    figures['runs killed'] += Number(code === null);
    figures['workers killed'] += crashes.length;
  }

  try {
    await run('');
    for (let wave = 0; wave < waves; wave++) {
      for (let file = 0; file < 3; file++) {
        app.add({ [`${String(++figures.files).padStart(3, '0')}.js`]: fileOf(figures.files) });
      }
      // The shards that are left alone overlap with all the rest, and by themselves must miss no tenant.
      const spared = sleep(random(6000)).then(() => Promise.all(shards.map((args) => run(args, false))));
      const doomed = Promise.all(['', ...shards].map((args) => run(args, true)));
      await spared;
      const expected = Array.from({ length: figures.files }, (_, at) => at + 1);
      const judge = async () => {
        for (const tenant of NAMES) {
          assert.deepEqual(
            await app.values(`SELECT file FROM ${tenants.quoted(tenant, 'effects')} ORDER BY file`),
            expected,
          );
        }
      };
      await judge();
      await doomed.then(judge);
    }
  } finally {
    await app.dispose();
    await remove();
  }
  console.log(name, figures);
}

(async () => {
  await soak('postgres', await startPostgres());
  if (hasMariadb) await soak('mariadb', await startMariadb());
  else console.error('NO MARIADB: its soak is SKIPPED. Install mariadb-server.');
})();

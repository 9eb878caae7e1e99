// node test/soak/models.js [PAIRS]: generated pairs of models on each engine. SEED is the first pair's.
const { tryPairs } = require('../differential/models/trial');
const { hasMariadb, startMariadb } = require('../servers/mariadb');
const { obtainMysql, startMysql } = require('../servers/mysql');
const { startPostgres } = require('../servers/postgres');

const TOGETHER = 10;
const total = Number(process.argv[2] ?? 1000);
const firstSeed = Number(process.env.SEED ?? 1);

async function soak(name, { address, remove }) {
  const figures = { pairs: 0, edits: 0, failed: [] };
  try {
    for (let done = 0; done < total; done += TOGETHER) {
      const seeds = Array.from({ length: Math.min(TOGETHER, total - done) }, (_, at) => firstSeed + done + at);
      const options = { usesSequelizeCli: done % (2 * TOGETHER) === 0 };
      try {
        figures.edits += (await tryPairs(address, seeds, options)).length;
      } catch (error) {
        const known = figures.failed.length;
        for (const seed of seeds) {
          await tryPairs(address, [seed], options).catch(({ message, story }) => {
            figures.failed.push(seed);
            console.error(`${name}, SEED=${seed}: ${message}\n${story}`);
          });
        }
        if (figures.failed.length === known) figures.failed.push(`${seeds[0]} and those with it: ${error.message}`);
      }
      figures.pairs += seeds.length;
    }
  } finally {
    await remove();
  }
  console.log(name, figures);
  if (figures.failed.length) process.exitCode = 1;
}

(async () => {
  if (!hasMariadb) console.error('NO MARIADB: its soak is SKIPPED. Install mariadb-server.');
  await Promise.all([soak('postgres', await startPostgres()), hasMariadb && soak('mariadb', await startMariadb())]);
  if (obtainMysql()) await soak('mysql', await startMysql());
  else console.error("NO MYSQL: the soak of Oracle's MySQL is SKIPPED.");
})();

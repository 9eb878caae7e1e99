// node test/soak/backfill.js [KILLS]: random kills of a backfill that adds 1. SEED picks the sequence.
const { hasMariadb, startMariadb } = require('../servers/mariadb');
const { obtainMysql, startMysql } = require('../servers/mysql');
const { startPostgres } = require('../servers/postgres');
const { killBackfill } = require('../support/killed-backfill');
const { seededRandom } = require('../support/random');

const kills = Number(process.argv[2] ?? 200);

async function soak(name, { address, remove }) {
  console.log(name, await killBackfill(address, kills, seededRandom()).finally(remove));
}

(async () => {
  await soak('postgres', await startPostgres());
  if (hasMariadb) await soak('mariadb', await startMariadb());
  else console.error('NO MARIADB: its soak is SKIPPED. Install mariadb-server.');
  if (obtainMysql()) await soak('mysql', await startMysql());
  else console.error("NO MYSQL: the soak of Oracle's MySQL is SKIPPED.");
})();

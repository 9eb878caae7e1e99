const { hasMariadb, startMariadb } = require('../servers/mariadb');
const { obtainMysql, startMysql } = require('../servers/mysql');
const { startPostgres } = require('../servers/postgres');

/** Gives the soak each server in turn, with its name. The soak removes that server. */
async function onEachServer(soak) {
  await soak('postgres', await startPostgres());
  if (hasMariadb) await soak('mariadb', await startMariadb());
  else console.error('NO MARIADB: its soak is SKIPPED. Install mariadb-server.');
  if (obtainMysql()) await soak('mysql', await startMysql());
  else console.error("NO MYSQL: the soak of Oracle's MySQL is SKIPPED.");
}

module.exports = { onEachServer };

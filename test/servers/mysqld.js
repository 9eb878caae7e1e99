const { writeFileSync } = require('node:fs');
const { join } = require('node:path');
const { queryOnce } = require('./client');
const { daemon, freePort, giveToServer } = require('./process');

const PASSWORD = 'marker-admin-password';

/** Starts MySQL or MariaDB on a data folder that is initialised, and gives it an administrator. */
async function startMysqld({ program, args, dir, settings }) {
  const socket = join(dir, 'mysql.sock');
  const address = { dialect: 'mysql', host: '127.0.0.1', port: await freePort(), user: 'admin', password: PASSWORD };
  const init = `CREATE USER IF NOT EXISTS admin IDENTIFIED BY '${PASSWORD}';\nGRANT ALL ON *.* TO admin WITH GRANT OPTION;\n`;
  writeFileSync(join(dir, 'init.sql'), init);
  const all = {
    port: address.port,
    socket,
    'init-file': giveToServer(join(dir, 'init.sql')),
    'character-set-server': 'utf8mb4',
    'innodb-flush-log-at-trx-commit': 0,
    ...settings,
  };
  const server = daemon({
    program,
    args: [...args, ...Object.entries(all).map(([name, value]) => `--${name}=${value}`)],
    dir,
    stopSignal: 'SIGTERM',
    isReady: () => queryOnce(address, 'SELECT 1'),
  });
  await server.start();
  return { ...server, address, socket };
}

module.exports = { startMysqld };

const { execFileSync } = require('node:child_process');
const { join } = require('node:path');
const { startMysqld } = require('./mysqld');
const { findProgram, serverFolder, serverUser } = require('./process');

const hasMariadb = Boolean(findProgram('mariadbd') && findProgram('mariadb-install-db'));

/** A MariaDB of our own, on loopback, from the binaries installed on this machine. */
async function startMariadb({ settings = {}, host = '127.0.0.1', parent } = {}) {
  const dir = serverFolder('mariadb', parent);
  const common = ['--no-defaults', `--datadir=${join(dir, 'data')}`, `--tmpdir=${dir}`, '--innodb-log-file-size=16M'];
  execFileSync(findProgram('mariadb-install-db'), [...common, '--skip-test-db'], {
    ...serverUser,
    cwd: dir,
    stdio: 'pipe',
  });

  const own = { 'bind-address': host, 'debug-no-sync': 1 };
  return startMysqld({ program: findProgram('mariadbd'), args: common, dir, settings: { ...own, ...settings } });
}

module.exports = { hasMariadb, startMariadb };

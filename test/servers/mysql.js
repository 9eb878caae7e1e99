const { execFileSync, spawnSync } = require('node:child_process');
const { cpSync } = require('node:fs');
const { join, resolve } = require('node:path');
const { startMysqld } = require('./mysqld');
const { serverFolder, serverUser } = require('./process');

const UNPACKED = join(__dirname, '..', '..', '.cache', 'mysql');

/** Fetches MySQL if need be, and tells whether there is one. The script says why not. */
function obtainMysql() {
  if (process.env.MYSQL_BIN) return true;
  return spawnSync(join(__dirname, 'fetch-mysql.sh'), { stdio: 'inherit' }).status === 0;
}

/** The command for the unpacked MySQL, or for the installation whose bin folder MYSQL_BIN names. */
function findMysqld(dir) {
  const bin = process.env.MYSQL_BIN;
  if (bin) return [resolve(bin, 'mysqld'), '--no-defaults', `--basedir=${resolve(bin, '..')}`];
  if (!obtainMysql()) throw new Error("Could not fetch Oracle's MySQL. MYSQL_BIN can name an installed one.");
  const commandIn = (base) => [
    // It is built for a newer C library than the machine's.
    ...[join(base, 'lib', 'ld.so'), '--library-path', join(base, 'lib'), join(base, 'bin', 'mysqld')],
    '--no-defaults',
    `--basedir=${base}`,
    `--plugin-dir=${join(base, 'lib', 'plugin')}`,
    `--lc-messages-dir=${join(base, 'share')}`,
  ];
  const [program, ...args] = commandIn(UNPACKED);
  if (spawnSync(program, [...args, '--version'], { ...serverUser, cwd: dir }).status === 0) return [program, ...args];
  // A clone under /root is out of the server user's reach.
  cpSync(UNPACKED, join(dir, 'base'), { recursive: true });
  execFileSync('chmod', ['-R', 'a+rX', join(dir, 'base')]);
  return commandIn(join(dir, 'base'));
}

/** Oracle's MySQL, 5.7 or later, of our own and on loopback. Unlike MariaDB it offers TLS unasked. */
async function startMysql({ settings = {}, host = '127.0.0.1', parent } = {}) {
  const dir = serverFolder('mysql', parent);
  const data = join(dir, 'data');
  const [program, ...base] = findMysqld(dir);
  const run = (args) => execFileSync(program, args, { ...serverUser, cwd: dir, stdio: 'pipe', encoding: 'utf8' });
  const is57 = / Ver 5\.7\./.test(run([...base, '--version']));
  const common = [...base, `--datadir=${data}`, `--tmpdir=${dir}`, '--secure-file-priv=NULL', '--skip-log-bin'];
  run([...common, '--initialize-insecure']);

  // 5.7 takes one address.
  const own = { 'bind-address': is57 ? host.split(',')[0] : host, 'loose-mysqlx': 'OFF' };
  return startMysqld({ program, args: common, dir, settings: { ...own, ...settings } });
}

module.exports = { obtainMysql, startMysql };

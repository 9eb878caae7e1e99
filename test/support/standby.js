const { execFileSync } = require('node:child_process');
const { appendFileSync, rmSync, writeFileSync } = require('node:fs');
const { join } = require('node:path');
const { startPostgres } = require('./own-servers');

/** A streaming replica of a test's own server. It copies the stopped server's files, since not every build has pg_basebackup. */
async function startStandby(primary) {
  const standby = await startPostgres();
  await Promise.all([primary.stop(), standby.stop()]);
  rmSync(standby.data, { recursive: true });
  execFileSync('cp', ['-a', primary.data, standby.data]);

  const { host, port, user, password } = primary.address;
  const source = `host=${host} port=${port} user=${user} password=${password}`;
  appendFileSync(join(standby.data, 'postgresql.auto.conf'), `primary_conninfo = '${source}'\n`);
  writeFileSync(join(standby.data, 'standby.signal'), '', { mode: 0o644 });
  await primary.start();
  await standby.start();
  return standby;
}

module.exports = { startStandby };

const { writeFileSync } = require('node:fs');
const { join } = require('node:path');
const { queryOnce } = require('./client');
const { daemon, findProgram, freePort, serverFolder } = require('./process');

const hasPgbouncer = Boolean(findProgram('pgbouncer'));

/**
 * In transaction mode, and handing out its server connections in turn, so that none can be relied on. `settings`
 * override or add keys of its ini file.
 */
async function startPgbouncer(postgres, settings = {}) {
  const dir = serverFolder('pgbouncer');
  const address = { ...postgres, host: '127.0.0.1', port: await freePort() };
  const all = {
    listen_addr: address.host,
    listen_port: address.port,
    unix_socket_dir: '',
    auth_type: 'scram-sha-256',
    auth_file: 'users.txt',
    pool_mode: 'transaction',
    default_pool_size: 6,
    server_round_robin: 1,
    server_idle_timeout: 5,
    ...settings,
  };
  const config = `[databases]
* = host=${postgres.host} port=${postgres.port}
[pgbouncer]
${Object.entries(all)
  .map(([name, value]) => `${name} = ${value}`)
  .join('\n')}
`;
  writeFileSync(join(dir, 'pgbouncer.ini'), config, { mode: 0o644 });
  writeFileSync(join(dir, 'users.txt'), `"${postgres.user}" "${postgres.password}"\n`, { mode: 0o644 });
  const isReady = () => queryOnce(address, 'SELECT 1');
  const server = daemon({
    program: findProgram('pgbouncer'),
    args: ['pgbouncer.ini'],
    dir,
    stopSignal: 'SIGKILL',
    isReady,
  });
  await server.start();
  return { ...server, address };
}

module.exports = { hasPgbouncer, startPgbouncer };

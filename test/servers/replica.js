const { execFileSync } = require('node:child_process');
const { writeFileSync } = require('node:fs');
const { join } = require('node:path');
const { setTimeout: sleep } = require('node:timers/promises');
const { queryOnce } = require('./client');
const { daemon, freePort, giveToServer, serverFolder, serverUser } = require('./process');

const SLOT = 'replica';

/**
 * A streaming replica of a server from `startPostgres`, which is restarted for it. The data is copied while that server
 * is down, because the build from npm has no pg_basebackup.
 */
async function startReplica(primary) {
  const { host, port, user, password } = primary.address;
  const dir = serverFolder('replica');
  const data = join(dir, 'data');
  const address = { ...primary.address, port: await freePort() };

  // The slot keeps the log for a replica that has fallen behind on a loaded machine.
  await queryOnce(primary.address, `SELECT pg_create_physical_replication_slot('${SLOT}', true)`);
  const [{ max_connections }] = await queryOnce(primary.address, 'SHOW max_connections');
  await primary.stop();
  execFileSync('cp', ['-Rp', primary.data, data], { ...serverUser, cwd: dir });
  await primary.start();
  writeFileSync(join(data, 'standby.signal'), '');
  giveToServer(join(data, 'standby.signal'));

  const settings = {
    port: address.port,
    listen_addresses: host,
    unix_socket_directories: dir,
    fsync: 'off',
    max_connections,
    primary_conninfo: `host=${host} port=${port} user=${user} password=${password}`,
    primary_slot_name: SLOT,
    // One reader that conflicts with the replay would otherwise stop it for 30 s, in every database.
    max_standby_streaming_delay: '50ms',
  };
  const server = daemon({
    program: join(primary.bin, 'postgres'),
    args: ['-D', data, ...Object.entries(settings).flatMap(([name, value]) => ['-c', `${name}=${value}`])],
    dir,
    stopSignal: 'SIGINT',
    isReady: () => queryOnce(address, 'SELECT 1'),
  });
  await server.start();
  return { ...server, address };
}

/** Waits until the replica has all that the primary has committed so far. Both are addresses. */
async function untilReplayed(primary, replica) {
  const [{ position }] = await queryOnce(primary, 'SELECT pg_current_wal_flush_lsn() AS position');
  const ask = `SELECT pg_last_wal_replay_lsn() >= '${position}' AS replayed`;
  while (!(await queryOnce(replica, ask))[0].replayed) await sleep(20);
}

module.exports = { startReplica, untilReplayed };

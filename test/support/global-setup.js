const { mkdtempSync } = require('node:fs');
const { tmpdir } = require('node:os');
const { join } = require('node:path');
const { queryOnce } = require('../servers/client');
const { hasMariadb, startMariadb } = require('../servers/mariadb');
const { startMysql } = require('../servers/mysql');
const { hasPgbouncer } = require('../servers/pgbouncer');
const { findPgDump, startPostgres } = require('../servers/postgres');
const { quickestFolder } = require('../servers/process');
const { installHelm } = require('./helm');

// Each test makes and drops a database, which is hundreds of files.
const parent = quickestFolder();
const LOCAL = {
  // MD5 spares each of thousands of logins its key derivation. Other tests' servers use SCRAM.
  postgres: () => startPostgres({ settings: { max_connections: 300 }, auth: 'md5', parent }),
  mysql: () => (hasMariadb ? startMariadb({ settings: { 'max-connections': 300 }, parent }) : undefined),
};

/** TEST_SERVERS is "containers", "local", "oracle" for Oracle's MySQL alone, or unset for the first that works. */
async function start(dialect) {
  const wanted = process.env.TEST_SERVERS;
  if (wanted === 'oracle') {
    return dialect === 'mysql' ? startMysql({ settings: { 'max-connections': 300 }, parent }) : undefined;
  }
  try {
    if (wanted !== 'local') return await require('../servers/containers').startContainer(dialect);
  } catch (error) {
    if (wanted === 'containers') throw error;
  }
  return LOCAL[dialect]();
}

module.exports = async () => {
  // For the tests that call the library, which would fill the cache of whoever runs them.
  process.env.MIGRATE_CACHE_DIR = 'none';
  const helms = installHelm();
  const started = await Promise.allSettled(['postgres', 'mysql'].map(start));
  const [postgres, mysql] = started.map(({ value }) => value);
  globalThis.servers = [postgres, mysql].filter(Boolean);
  const pgDump = postgres && findPgDump(postgres.bin);
  if (pgDump) postgres.address.pgDump = pgDump;
  globalThis.skipped = [
    postgres &&
      !pgDump &&
      'NO PG_DUMP: the PostgreSQL tests of dump and squash are SKIPPED. Install micromamba or postgresql.',
    !mysql && 'NO MYSQL: every MySQL test is SKIPPED. Install mariadb-server, or start a container engine.',
    mysql &&
      !hasMariadb &&
      'NO LOCAL MARIADB: the MySQL tests for TLS and restarts are SKIPPED. Install mariadb-server.',
    !hasPgbouncer && 'NO PGBOUNCER: the pooler tests are SKIPPED. Install pgbouncer.',
    !helms.length && 'NO HELM: the chart tests are SKIPPED. Install helm or micromamba.',
  ].filter((notice) => notice && process.env.TEST_SERVERS !== 'oracle');

  const failure = started.find(({ reason }) => reason)?.reason;
  if (failure || (process.env.CI && globalThis.skipped.length)) {
    await Promise.all(globalThis.servers.map((server) => server.remove()));
    throw failure ?? new Error(`Under CI nothing may be skipped.\n${globalThis.skipped.join('\n')}`);
  }

  for (const { address } of globalThis.servers) {
    const [{ version }] = await queryOnce(address, 'SELECT version() AS version');
    Object.assign(address, { version, isShared: true });
    console.log(`\nTesting against ${version.split(' on ')[0]}`);
  }
  process.env.TEST_ADDRESSES = JSON.stringify({ postgres: postgres?.address, mysql: mysql?.address });
  process.env.TEST_SCRATCH = mkdtempSync(join(tmpdir(), 'lockstep-test-'));
};

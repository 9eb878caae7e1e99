// For tests that configure, restart or disturb a server, and so cannot use the one that all others share.
const { hasMariadb, startMariadb } = requireShared('../servers/mariadb');
const { startMysql } = requireShared('../servers/mysql');
const { startPostgres } = requireShared('../servers/postgres');

const isOracle = process.env.TEST_SERVERS === 'oracle';

const canStart = (dialect) => (dialect === 'postgres' ? !isOracle : isOracle || hasMariadb);

function startOwnMysql({ settings, ...options } = {}) {
  // Rows in this format have the old limit of 767 bytes for a key.
  const compact = { 'innodb-default-row-format': 'compact' };
  return (isOracle ? startMysql : startMariadb)({ ...options, settings: { ...compact, ...settings } });
}

/** Gives `define` an object that holds the server from before the first test until after the last. */
function onOwnServer(dialect, options, define) {
  (canStart(dialect) ? describe : describe.skip)(dialect, () => {
    const server = {};
    beforeAll(async () =>
      Object.assign(server, await (dialect === 'postgres' ? startPostgres : startOwnMysql)(options)),
    );
    afterAll(() => server.remove());
    define(server);
  });
}

module.exports = { canStart, hasMariadb, isOracle, onOwnServer, startMariadb, startOwnMysql, startPostgres };

const { createApp } = require('.');
const { hasPgbouncer, startPgbouncer } = requireShared('../servers/pgbouncer');

const ADVISORY_LOCKS = `SELECT pid FROM pg_locks WHERE locktype = 'advisory'
  AND database = (SELECT oid FROM pg_database WHERE datname = current_database())`;

/** Gives `define` a function that makes an app whose URL leads through PgBouncer, in transaction mode. */
function behindPgbouncer(engine, define) {
  (hasPgbouncer ? describe : describe.skip)('behind PgBouncer', () => {
    let pooler;
    beforeAll(async () => (pooler = await startPgbouncer(engine.server)));
    afterAll(() => pooler.remove());
    define(async (files) => {
      const app = await createApp(engine.server, files);
      return Object.assign(app, { pooler, directUrl: app.url, url: app.urlVia(pooler.address) });
    });
  });
}

module.exports = { ADVISORY_LOCKS, behindPgbouncer, startPgbouncer };

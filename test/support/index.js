const { AsyncLocalStorage } = require('node:async_hooks');
const { App, uniqueName } = requireShared('./app');
const command = requireShared('./command');
const migrations = require('./migrations');
const { connect, queryOnce } = requireShared('../servers/client');
const { startProxy } = requireShared('./proxy');

const addresses = JSON.parse(process.env.TEST_ADDRESSES);
const serialApps = [];
const concurrentApps = new AsyncLocalStorage();
const dispose = (apps) => Promise.all(apps.splice(0).map((app) => app.dispose()));

afterEach(() => dispose(serialApps));

/** Jest runs no afterEach for a concurrent test, so each keeps a list of its own apps. */
function withOwnApps(body) {
  return async (...row) => {
    const apps = [];
    await concurrentApps.run(apps, async () => body(...row)).finally(() => dispose(apps));
  };
}

/** Like `test`, for cases that mostly wait. Those of one `describe` run side by side. */
const waitingTest = (name, body) => test.concurrent(name, withOwnApps(body));
waitingTest.each = (rows) => (name, body) => test.concurrent.each(rows)(name, withOwnApps(body));

expect.extend({
  toExit(result, code) {
    return {
      pass: result.code === code,
      message: () => `Expected exit ${code}, got ${result.code}:\n${result.stdout}${result.stderr ?? ''}`,
    };
  },
});

async function createApp(server, files, options) {
  const app = await App.create(server, files, options);
  (concurrentApps.getStore() ?? serialApps).push(app);
  return app;
}

async function proxyFor(app, options) {
  const proxy = await startProxy(app.server, options);
  app.cleanups.unshift(() => proxy.close());
  const url = app.urlVia(proxy.address);
  const withoutTls = `${url}?sslmode=disable${app.isPostgres ? '' : '&allowPublicKeyRetrieval=true'}`;
  return Object.assign(proxy, { env: { DATABASE_URL: url }, readableEnv: { DATABASE_URL: withoutTls } });
}

function onEngine(dialect, define) {
  const server = addresses[dialect];
  const isPostgres = dialect === 'postgres';
  const engine = {
    dialect,
    isPostgres,
    server,
    app: (files, options) => createApp(server, files, options),
    sleepFor: (seconds) => `${isPostgres ? 'pg_sleep' : 'SLEEP'}(${seconds})`,
    /** A write that takes so long. */
    slowInsert: (table, seconds) =>
      `INSERT INTO ${table} SELECT 1 FROM (SELECT ${engine.sleepFor(seconds)} AS slow) s WHERE ${isPostgres ? 'true' : 's.slow = 0'}`,
  };
  (server ? describe : describe.skip)(dialect, () => define(engine));
}

module.exports = {
  ...command,
  ...migrations,
  connect,
  createApp,
  proxyFor,
  queryOnce,
  uniqueName,
  waitingTest,
  onPostgres: (define) => onEngine('postgres', define),
  onMysql: (define) => onEngine('mysql', define),
  onBothEngines: (define) => ['postgres', 'mysql'].forEach((dialect) => onEngine(dialect, define)),
};

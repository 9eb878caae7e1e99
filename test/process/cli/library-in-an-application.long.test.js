const { join } = require('node:path');
const esbuild = require('esbuild');
const { create, gate, migration, onBothEngines, onPostgres, ROOT, tables } = require('../../support');

const LIBRARY = JSON.stringify(join(ROOT, 'dist', 'library.js'));

/** An application in a process of its own, which must end by itself. */
async function runApplication(app, body) {
  app.write({ 'main.mjs': `import * as lockstep from ${LIBRARY};\nimport Module from 'node:module';\n${body}` });
  return app.runNode(['main.mjs']);
}

onBothEngines((engine) => {
  test('it runs for two databases at once, prints nothing, and leaves no handler or patch behind', async () => {
    const meet = `process.arrived = (process.arrived ?? 0) + 1; while (process.arrived < 2) await new Promise((resolve) => setTimeout(resolve, 10));`;
    const [app, other] = await Promise.all([engine.app({ '1-a.js': migration(create('a') + meet) }), engine.app()]);
    const result = await runApplication(
      app,
      `const state = () => [process.eventNames().map((name) => process.listenerCount(name)).join(), Module._resolveFilename, Module._load, process.exit, console.log, process.stdout.write];
       const before = state();
       await Promise.all([lockstep.migrate(), lockstep.migrate({ url: '${other.url}' })]);
       console.log(state().every((value, at) => value === before[at]));`,
    );
    expect(result).toMatchObject({ code: 0, stdout: 'true\n', stderr: '' });
    expect([await app.tables(), await other.tables()]).toEqual([['a'], ['a']]);
  });

  test("it runs from an application's bundle", async () => {
    const app = await engine.app(tables('a'));
    app.linkPackages();
    await esbuild.build({
      stdin: { contents: `require(${LIBRARY}).migrate();`, resolveDir: app.dir },
      outfile: join(app.dir, 'server.js'),
      bundle: true,
      platform: 'node',
      external: ['sequelize', 'pg-native'],
      logLevel: 'error',
    });
    expect(await app.runNode(['server.js'])).toExit(0);
    expect(await app.history()).toEqual(['1-a.js']);
  });
});

onPostgres((engine) => {
  test.each([[[]], [['--liftoff-only']]])(
    "V8's flags are as they were, in a process started with %j",
    async (flags) => {
      const [app, other] = await Promise.all([engine.app(tables('a')), engine.app()]);
      // The tag is a hash of V8's version and flags.
      const script = `const [{ migrate }, { cachedDataVersionTag }] = [require(${LIBRARY}), require('node:v8')];
      const before = cachedDataVersionTag();
      Promise.all([migrate(), migrate({ url: '${other.url}' })]).then(() => console.log(cachedDataVersionTag() === before));`;
      expect(await app.runNode([...flags, '-e', script])).toMatchObject({ code: 0, stdout: 'true\n', stderr: '' });
    },
  );

  test.each([
    ['a failing query that is not awaited', `sql('SELECT * FROM nowhere');`],
    ['an up that never settles', 'await new Promise(() => {});'],
  ])('%s rejects, and the application goes on', async (_, body) => {
    const app = await engine.app({ '1-a.js': migration(create('a') + body) });
    const result = await runApplication(app, 'await lockstep.migrate().catch((error) => console.log(error.name));');
    expect(result).toMatchObject({ code: 0, stdout: 'MigrationFailedError\n' });
    expect(await app.tables()).toEqual([]);
  });

  test('options of the wrong kind are an InputError that says so', async () => {
    const wrong = `['a', null, { logger: console.log }, { signal: new AbortController() }, { config: {} }, { dryrun: true }]`;
    const { stdout } = await runApplication(
      await engine.app(tables('a')),
      `for (const options of ${wrong}) await lockstep.migrate(options).catch((error) => console.log(error.exitCode, error.remedy));
       console.log((await lockstep.migrate({ logger: false, dir: new URL('file://' + process.cwd() + '/migrations') })).applied[0]);`,
    );
    expect(stdout).toMatch(
      /^(?:2 .*by name.*\n){2}2 .*console.*\n2 .*signal.*\n2 .*path.*\n2 .*"dryRun".*\n1-a\.js\n$/,
    );
  });

  test('its errors name options, not flags', async () => {
    const result = await runApplication(
      await engine.app(tables('a')),
      `await lockstep.migrate({ lockTimeout: '--step', to: '1-a', step: 1 }).catch((error) => console.log(error.message));`,
    );
    expect(result.stdout).toMatch(/`lockTimeout` .*not "--step"[^]*`to` \(MIGRATE_TO\) and `step`/);
  });

  test("the application's own unhandled rejection still crashes it", async () => {
    const app = await engine.app({ '1-a.js': migration(gate()) });
    const result = await runApplication(
      app,
      `setTimeout(() => Promise.reject(new Error('mine')), 50); await lockstep.migrate();`,
    );
    expect(result).toMatchObject({ code: 1, stderr: expect.stringContaining('mine') });
  });

  test('a signal stops it, and MIGRATE_TO in the environment is not for it', async () => {
    const app = await engine.app(tables('a', 'b', 'c'));
    const result = await runApplication(
      app,
      `process.env.MIGRATE_TO = '1-a';
       const controller = new AbortController();
       const info = ({ event, migration }) => event === 'migration.start' && migration === '2-b.js' && controller.abort();
       const logger = { info, debug() {}, warn() {}, error() {} };
       await lockstep.migrate({ logger, signal: controller.signal }).catch((error) => console.log(error.name, error.applied.join()));`,
    );
    expect(result.stdout).toBe('StoppedError 1-a.js,2-b.js\n');
  });

  test('the library prints the same for logger: console', async () => {
    const app = await engine.app(tables('a'));
    const library = JSON.stringify(join(ROOT, 'dist', 'library.js'));
    const script = `const { migrate, status } = require(${library}); migrate({ logger: console }).then(() => status({ logger: console }))`;
    const { stdout } = await app.runNode(['-e', script]);
    expect(stdout).toMatch(/\n\[1\/1\] Applying 1-a\.js\n\[1\/1\] Applied 1-a\.js[^]*\napplied +1-a\.js/);
    expect(stdout).not.toMatch(/event|CREATE TABLE/);
  });
});

onPostgres((engine) => {
  test("the application's own queries to another database of its config go on while a file runs", async () => {
    const app = await engine.app({ '1-a.js': `require('../db'); exports.up = () => globalThis.meanwhile;` });
    const other = await engine.app();
    app.linkPackages();
    app.write({
      'config/config.json': { development: other.config, test: app.config },
      'db.js': `module.exports = new (require('sequelize'))({ ...require('./config/config.json').development, logging: false });`,
      'main.js': `const db = require('./db');
        let start;
        globalThis.meanwhile = new Promise((resolve) => (start = resolve)).then(() => db.query('CREATE TABLE mine (id int)'));
        const logger = { debug() {}, warn() {}, error() {}, info: ({ event }) => event === 'migration.start' && start() };
        require(${JSON.stringify(ROOT)}).migrate({ env: 'test', logger }).then(({ applied }) => console.log(applied.join())).finally(() => db.close());`,
    });
    expect((await app.runNode(['main.js'])).stdout).toBe('1-a.js\n');
    expect(await other.tables()).toEqual(['mine']);
  });
});

// A file that imports the application's models connects by itself, to whichever database they choose.
const { cpSync } = require('node:fs');
const { join } = require('node:path');
const { migration, onBothEngines, proxyFor, ROOT, tables } = require('../../support');

const MODELS = `const { Sequelize, DataTypes } = require('sequelize');
  const config = require('../config/config.json')[process.env.NODE_ENV ?? 'development'];
  const sequelize = new Sequelize({ ...config, logging: false, pool: { idle: 1, evict: 1 } });
  const User = sequelize.define('User', { name: DataTypes.STRING }, { tableName: 'users', timestamps: false });
  module.exports = { sequelize, User };`;
const RENAME = "await User.update({ name: 'changed' }, { where: {} });";
const IMPORT = "const { User } = require('../models');";
const ADD_COLUMN = "await q.addColumn('users', 'age', S.INTEGER);";

onBothEngines((engine) => {
  /** The run's database, and the one that the config has for development. */
  async function twoDatabases(files) {
    const [app, other] = [await engine.app(files), await engine.app()];
    for (const one of [app, other]) {
      await one.query("CREATE TABLE users (id int, name text); INSERT INTO users VALUES (1, 'a')");
    }
    app.write({ 'models/index.js': MODELS, 'config/config.json': { development: other.config, test: app.config } });
    const names = async () =>
      (await Promise.all([app, other].map((one) => one.values('SELECT name FROM users')))).flat();
    return Object.assign(app, { other, names });
  }

  test.each(['up', 'db:migrate --env test'])(
    'under "%s", such a file is refused before any file runs',
    async (args) => {
      const app = await twoDatabases({ ...tables('a'), '2-b.js': IMPORT + migration(ADD_COLUMN + RENAME) });
      const result = await app.run(args);
      expect(result).toExit(2);
      expect(result.said).toMatch(
        new RegExp(`"${app.other.database}" of config/config.json \\(development\\).*NODE_ENV=test`),
      );
      expect([await app.names(), await app.tables()]).toEqual([['a', 'a'], ['users']]);

      expect(await app.run(args, { NODE_ENV: 'test' })).toExit(0);
      expect(await app.names()).toEqual(['changed', 'a']);
    },
  );

  test('a query that only shows when it comes is stopped then, even if the file catches the error', async () => {
    const hidden = `await require('../rename')().catch(() => {});`;
    const app = await twoDatabases({ '1-a.js': migration(hidden) });
    app.write({ 'rename.js': `${IMPORT.replace('..', '.')} module.exports = async () => { ${RENAME} };` });
    expect(await app.run()).toExit(2);
    expect(await app.states()).toEqual({ '1-a.js': 'pending' });

    app.add({ '1-a.js': migration(ADD_COLUMN + hidden) });
    const late = await app.run();
    expect([late.code, late.error.remedy]).toEqual([6, expect.stringContaining('NODE_ENV=test')]);
    expect(await app.names()).toEqual(['a', 'a']);
  });

  test.each([
    ['for their attributes', migration("await q.createTable('people', User.getAttributes());")],
    ['for "down" alone', migration(ADD_COLUMN, RENAME)],
    [
      "under the run's own transaction",
      migration(
        "await q.sequelize.transaction((transaction) => User.update({ name: 'b' }, { where: {}, transaction }));",
      ),
    ],
  ])('models that are imported %s never connect, and do no harm', async (_, text) => {
    const app = await twoDatabases({ '1-a.js': IMPORT + text });
    expect([(await app.run()).code, (await app.names())[1]]).toEqual([0, 'a']);
  });

  test('models with a copy of Sequelize to themselves are stopped too', async () => {
    const app = await twoDatabases({ '1-a.js': migration(IMPORT + RENAME) });
    cpSync(join(ROOT, 'node_modules/sequelize-6.19'), join(app.dir, 'models/node_modules/sequelize'), {
      recursive: true,
    });
    app.linkPackages();
    expect([(await app.runProcess()).code, await app.names()]).toEqual([2, ['a', 'a']]);
  });

  test("the run's own database is known under another address, and a namesake is not taken for it", async () => {
    const app = await twoDatabases({ '1-a.js': IMPORT + migration(RENAME) });
    const { address } = await proxyFor(app);
    app.write({ 'config/config.json': { development: { ...app.config, port: 1 } } });
    expect(await app.run()).toExit(2);
    app.write({ 'config/config.json': { development: { ...app.config, ...address } } });
    const result = await app.run();
    expect([result.code, result.all('database.other'), await app.names()]).toEqual([0, [], ['changed', 'a']]);
  });

  test('a database that the config does not have gets one warning', async () => {
    const app = await twoDatabases({ '1-a.js': IMPORT + migration(RENAME + RENAME) });
    const result = await app.run('', { MIGRATE_CONFIG: 'none' });
    expect(result).toExit(0);
    expect(result.all('database.other')).toMatchObject([
      { level: 'warn', msg: expect.stringContaining(app.other.database) },
    ]);
  });
});

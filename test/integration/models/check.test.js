const { readFileSync } = require('node:fs');
const { join } = require('node:path');
const { migration, onBothEngines, onPostgres } = require('../../support');
const { findingsOf, ID, models } = require('../../support/models');

const OLD_PROJECT = migration(`
  await q.createTable('teams', { ${ID} });
  await q.createTable('sessions', { sid: S.STRING });
  await q.createTable('users', {
    ${ID}, role: S.ENUM('admin', 'retired'), code: S.INTEGER, tenant: { type: S.INTEGER, allowNull: false }, bio: S.STRING(20),
    email: S.STRING, name: S.STRING, teamId: { type: S.INTEGER, references: { model: 'teams' } }, bossId: S.INTEGER,
    coachId: { type: S.INTEGER, references: { model: 'teams' } }, login: { type: S.STRING, unique: true }, longer: S.TEXT,
    spare: S.STRING, width: S.INTEGER(4), level: { type: S.INTEGER, defaultValue: 1 }, token: S.STRING, seen: S.DATE,
  });
  await q.addIndex('users', ['spare']);
  await q.addIndex('users', ['level', 'width'], { name: 'any_name' });`);

const modelsWith = (more = '') =>
  models(`
  const Team = define('teams', {});
  define('orders', {});
  const User = define('users', {
    role: T.ENUM('guest', 'admin'), code: T.STRING, age: T.INTEGER, bio: T.STRING(200), email: { type: T.STRING, unique: true },
    name: { type: T.STRING, allowNull: false }, login: { type: T.STRING, unique: 'another_name' }, longer: T.STRING, width: T.INTEGER,
    level: { type: T.INTEGER, defaultValue: 2 }, token: { type: T.STRING, defaultValue: String(Math.random()) },
    seen: { type: T.DATE, defaultValue: T.NOW }, shown: T.VIRTUAL, ${more}
  }, { indexes: [{ fields: ['name'] }, { fields: ['level'] }] });
  User.belongsTo(Team, { foreignKey: 'teamId', onDelete: 'CASCADE' });
  User.belongsTo(Team, { as: 'coach', foreignKey: 'coachId' });
  User.belongsTo(User, { as: 'boss', foreignKey: 'bossId' });`);

onBothEngines((engine) => {
  test('differences are ranked, accepted, and pointed out once they are gone', async () => {
    const app = await engine.app({ '1-old.js': OLD_PROJECT });
    app.write(modelsWith());
    const first = await app.run('check --report report.md');
    expect(first).toExit(8);
    expect(findingsOf(first)).toEqual([
      'error missing-column users.age',
      'error missing-enum-value users.role',
      'error missing-table orders',
      'error other-type users.code',
      'error unfilled-column users.tenant',
      'warning missing-foreign-key users.bossId',
      'warning missing-index users',
      'warning missing-not-null users.name',
      'warning missing-unique-key users',
      'warning other-on-delete users.teamId',
      'warning shorter-column users.bio',
    ]);
    expect(readFileSync(join(app.dir, 'report.md'), 'utf8')).toMatch(/^## Models and migrations: failed[^]*### users/);

    expect(await app.run('check --accept')).toExit(0);
    const entries = readFileSync(join(app.dir, 'lockstep-accepted.txt'), 'utf8').match(/^[^#].*/gm);
    expect(entries).toEqual(entries.toSorted());
    expect(entries).toEqual(expect.arrayContaining(['sessions: extra-table', 'users.age: missing-column']));
    expect(entries.join()).not.toMatch(/token|seen|width:|coachId|login/);

    app.add({ '2-age.js': migration(`await q.addColumn('users', 'age', S.INTEGER);`) });
    app.write(modelsWith('spare: { type: T.STRING, allowNull: false }'));
    const later = await app.run('check --fail-on warning');
    expect(later).toExit(8);
    expect(findingsOf(later)).toEqual([
      'note no-longer-applies users.age: missing-column',
      'note no-longer-applies users.spare: extra-column',
      'warning missing-not-null users.spare',
    ]);
    expect(await app.allTables()).toEqual([]);
  });

  test('a part that the server refuses is named, and the rest of its model is still compared', async () => {
    const app = await engine.app({ '1-a.js': migration(`await q.createTable('a', { ${ID}, n: S.INTEGER });`) });
    app.write(
      models(`define('a', { n: { type: T.INTEGER, defaultValue: 'many' }, m: T.INTEGER }, { indexes: [{ fields: ['nope'] }] });
              define('b', { n: 'no_such_type' });`),
    );
    expect(findingsOf(await app.run('check'))).toEqual([
      'error missing-column a.m',
      'error unbuildable b',
      'warning unbuildable a',
    ]);
  });
});

const USERS = { '1-users.js': migration(`await q.createTable('Users', { ${ID} });`) };
const OPTIONS = `{ sequelize, modelName: 'User', timestamps: false }`;
const TSCONFIG = {
  compilerOptions: { target: 'es2020', module: 'commonjs', experimentalDecorators: true, emitDecoratorMetadata: true },
};

onPostgres((engine) => {
  test.each([
    [
      "an index that connects and syncs, named by .sequelizerc, with a config's variable that is not set",
      {
        '.sequelizerc': `module.exports = { 'models-path': 'db' };`,
        'db/index.js': `const { Sequelize, DataTypes } = require('sequelize');
          const sequelize = new Sequelize(process.env.DATABASE_URL);
          const User = sequelize.define('User', { age: DataTypes.INTEGER }, { timestamps: false });
          sequelize.sync({ force: true }).then(() => User.count()).catch(() => process.exit(1));
          require('net').connect(1, '127.0.0.1');
          setInterval(() => {}, 1000);
          module.exports = { User };`,
      },
    ],
    [
      'ES modules that wait for the database',
      {
        'package.json': { type: 'module' },
        'models/index.js': `import { DataTypes, Sequelize } from 'sequelize';
          export const sequelize = new Sequelize(process.env.DATABASE_URL);
          sequelize.define('User', { age: DataTypes.INTEGER }, { timestamps: false });
          await sequelize.authenticate();
          await sequelize.sync();`,
      },
    ],
    [
      'a folder of TypeScript classes',
      {
        'models/user.ts': `import { DataTypes, Model, type Sequelize } from 'sequelize';
          export class User extends Model {
            static initModel(sequelize: Sequelize) { return User.init({ age: DataTypes.INTEGER }, ${OPTIONS}); }
          }`,
        'models/server.ts': `throw new Error('This is no model.');`,
      },
    ],
    [
      'sequelize-typescript',
      {
        'tsconfig.json': TSCONFIG,
        'models/users/user.model.ts': `import { Column, Model, Table } from 'sequelize-typescript';
          @Table({ timestamps: false })
          export default class User extends Model { @Column age!: number; }`,
      },
    ],
  ])('models are read from %s', async (_, files) => {
    const app = await engine.app({ '1-users.cjs': USERS['1-users.js'] });
    app.linkPackages();
    app.write(files);
    const env = files['.sequelizerc'] ? { DATABASE_URL: '', MIGRATE_SCRATCH_URL: app.url } : {};
    expect(findingsOf(await app.run('check', env))).toEqual(['error missing-column Users.age']);
    expect(await app.allTables()).toEqual([]);
  });

  test.each([
    ['There are no models at', {}],
    [
      'set up for mysql',
      { 'models.js': `const s = new (require('sequelize'))('mysql://h/d'); s.define('a', {}); module.exports = s;` },
    ],
    ['never settles', { 'models/index.mjs': 'await new Promise(() => {});' }],
    ['process.exit(3)', { 'models/index.js': 'process.exit(3);' }],
  ])('models that cannot be read are exit 2: %s', async (said, files) => {
    const app = await engine.app(USERS);
    app.write(files);
    const result = await app.run('check');
    expect(result).toExit(2);
    expect(result.said).toContain(said);
  });
});

const { readdirSync } = require('node:fs');
const { join } = require('node:path');
const { migration, onBothEngines, onMysql, onPostgres } = require('../../support');
const { findingsOf, ID, models, writtenIn } = require('../../support/models');

const { Sequelize } = requireShared('sequelize');

const CREATE = 'create edit --from-models';
const users = (columns, more = '') => ({
  '1-users.js': migration(`await q.createTable('users', { ${ID}, ${columns} }); ${more}`),
});

onBothEngines((engine) => {
  test('it guesses no rename, drop or value, and does as it is told', async () => {
    const app = await engine.app(users(`name: { type: S.STRING, comment: 'Kept' }, age: S.INTEGER, old: S.INTEGER`));
    app.write(models(`define('users', { full_name: T.STRING, plan: { type: T.STRING, allowNull: false } });`));
    const refused = await app.run(CREATE);
    expect(refused).toExit(2);
    expect(refused.said).toMatch(/--rename Table.old:new.*--drop.*--fill/);
    expect(
      refused
        .all('question')
        .map(({ object }) => object)
        .sort(),
    ).toEqual(['users.age', 'users.name', 'users.old', 'users.plan']);
    expect(readdirSync(join(app.dir, 'migrations'))).toEqual(['1-users.js']);

    await app.run('up');
    await app.query(`INSERT INTO users (name, age, old) VALUES ('Ada', 1, 2)`);
    const flags = [
      '--rename',
      'users.name:full_name',
      '--drop',
      'users.age',
      '--no-drop',
      '--fill',
      "users.plan=it's $1; \\",
    ];
    expect(await app.run([...CREATE.split(' '), ...flags])).toExit(0);
    expect(await app.run('up')).toExit(0);
    expect(await app.query('SELECT * FROM users')).toEqual([{ id: 1, full_name: 'Ada', old: 2, plan: "it's $1; \\" }]);
    const comment = engine.isPostgres
      ? `SELECT col_description('users'::regclass, 2)`
      : `SELECT column_comment FROM information_schema.columns WHERE ${app.schemaFilter()} AND column_name = 'full_name'`;
    expect(await app.values(comment)).toEqual(['Kept']);
  });

  test.each(['js', 'sql'])(
    'drops wait in a post-deploy %s file, and both versions can insert meanwhile',
    async (format) => {
      const app = await engine.app(users('name: { type: S.STRING, allowNull: false }'));
      const run = (args) => app.run(args, { MIGRATE_SQL: 'true' });
      await run('up');
      app.write(models(`define('users', { age: T.INTEGER });`));
      expect(await run(`${CREATE} --drop --format ${format}`)).toExit(0);
      const { applied, deferred } = (await run('up --phase pre')).summary;
      expect([applied, deferred]).toEqual([
        [expect.stringContaining('-edit.')],
        [expect.stringContaining('-edit-drops.')],
      ]);
      await app.query(`INSERT INTO users (name) VALUES ('old')`);
      await app.query('INSERT INTO users (age) VALUES (1)');
      expect(await run('up --phase post')).toExit(0);
      expect(await app.columns('users')).toEqual(['id', 'age']);
      expect(await run('undo --step 2')).toExit(0);
      expect(await app.values('SELECT name FROM users')).toEqual(['', '']);
    },
  );

  test('what comes back needs the drop that may still be pending, and an undo never fails on a key', async () => {
    const team = `await q.createTable('teams', { ${ID} }); await q.addColumn('users', 'team', { type: S.INTEGER, allowNull: false, references: { model: 'teams' } });`;
    const app = await engine.app(users('age: S.INTEGER', team));
    await app.run('up');
    app.write(models(`define('users', { age: T.INTEGER });`));
    expect((await app.run(`${CREATE} --drop --format ts`)).all('models.caution')[0].msg).toContain(
      'leaves the column users.team optional',
    );
    expect((await app.run('up --phase pre')).summary.deferred).toHaveLength(1);
    await app.query('INSERT INTO users (age) VALUES (1)');
    expect(await app.run('undo')).toExit(0);

    app.write(models(`define('users', { age: T.INTEGER }); define('teams', {});`));
    expect(await app.run(CREATE)).toExit(0);
    expect(writtenIn(app).map(({ text }) => /^'lockstep:[\w-]+/.exec(text)?.[0])).toEqual([
      undefined,
      "'lockstep:post-deploy",
      "'lockstep:needs",
    ]);
    expect(await app.run('up --phase pre')).toExit(5);
  });

  test('on a table that exists it takes the forms in which rehearse finds nothing that blocks', async () => {
    const app = await engine.app(users(`email: S.STRING, role: S.ENUM('a', 'c'), boss: S.INTEGER, n: S.INTEGER`));
    app.write(
      models(`define('users', {
        email: { type: T.STRING, unique: true }, role: T.ENUM('a', 'b', 'c'), n: { type: T.INTEGER, allowNull: false },
        boss: { type: T.INTEGER, references: { model: 'users' } }, seats: { type: T.INTEGER, allowNull: false, defaultValue: 5 },
      }, { indexes: [{ fields: ['n'] }] });`),
    );
    expect(await app.run(CREATE)).toExit(0);
    const rehearsal = await app.run('rehearse --scratch --from 1-users');
    expect(rehearsal.all('rehearsal.done')).toHaveLength(1);
    expect(findingsOf(rehearsal).filter((finding) => !finding.startsWith('note'))).toEqual([]);
    expect(await app.allTables()).toEqual([]);
  });
});

onBothEngines((engine) => {
  test('a check stays, a value is renamed, and rounding is asked about', async () => {
    const app = await engine.app(
      users(
        `state: { type: S.ENUM('new', 'canceled'), defaultValue: 'canceled' }, price: S.DECIMAL(12, 4), n: 'integer CHECK (n > 0)'`,
        `await sql("INSERT INTO users (price, n) VALUES (1.2345, 1)");`,
      ),
    );
    app.write(
      models(`define('users', {
        state: { type: T.ENUM('new', 'cancelled'), defaultValue: 'cancelled' }, price: T.DECIMAL(10, 2), n: T.BIGINT,
      });`),
    );
    const asked = await app.run(`${CREATE} --rename users.state.canceled:cancelled`);
    expect(asked.all('question').map(({ object }) => object)).toEqual(['users.price.precision']);
    expect(await app.run(`${CREATE} --rename users.state.canceled:cancelled --no-drop`)).toExit(0);
    await app.run('up');
    expect(await app.query('SELECT state, price FROM users')).toEqual([{ state: 'cancelled', price: '1.2345' }]);
    await expect(app.query('INSERT INTO users (n) VALUES (-1)')).rejects.toThrow(/constraint/i);
  });

  test('between any two statements the table has its keys, and takes the rows of code that is still running', async () => {
    const app = await engine.app(
      users(
        `email: S.STRING, gone: S.INTEGER, boss: { type: S.INTEGER, references: { model: 'users' }, onDelete: 'CASCADE' }`,
        `await q.addIndex('users', ['email'], { name: 'by_email', unique: true });`,
      ),
    );
    app.write(
      models(`define('users', {
        email: T.STRING, gone: T.INTEGER, boss: { type: T.INTEGER, references: { model: 'users' }, onDelete: 'SET NULL' },
        prefs: { type: T.JSON, allowNull: false, defaultValue: {} }, code: { type: T.UUID, allowNull: false, defaultValue: T.UUIDV4 },
      }, { indexes: [{ name: 'by_email', unique: true, fields: ['email', 'gone'] }] });`),
    );
    const fill = `users.code=sql:${engine.isPostgres ? 'gen_random_uuid()' : 'uuid()'}`;
    expect(await app.run(`${CREATE} --drop users.index.by_email --fill ${fill}`)).toExit(0);
    await app.run('up --to 1-users');
    await app.query(`INSERT INTO users (email, gone) VALUES ('a', 1)`);

    const sequelize = new Sequelize(app.url, { logging: false });
    app.cleanups.push(() => sequelize.close());
    const outcomes = new Set();
    sequelize.afterQuery(async () => {
      for (const row of [`('a', 1, NULL)`, `(NULL, 1, 999)`, `(NULL, 1, NULL)`]) {
        const inserting = app.query(`INSERT INTO users (email, gone, boss) VALUES ${row}`);
        outcomes.add(
          `${row} ${await inserting.then(
            () => 'taken',
            () => 'refused',
          )}`,
        );
      }
    });
    await require(join(app.dir, 'migrations', writtenIn(app)[0].name)).up(sequelize.getQueryInterface(), Sequelize);
    expect([...outcomes]).toEqual([`('a', 1, NULL) refused`, `(NULL, 1, 999) refused`, `(NULL, 1, NULL) taken`]);
  });
});

onMysql((engine) => {
  test('a JSON column is renamed after the application has read its table under an alias', async () => {
    const app = await engine.app(users('prefs: S.JSON'));
    app.write(models(`define('users', { options: T.JSON });`));
    expect(await app.run(`${CREATE} --rename users.prefs:options`)).toExit(0);
    await app.run('up --to 1-users');
    await app.query('FLUSH TABLES users; SELECT * FROM users AS someone');
    expect(await app.run('up')).toExit(0);
    await expect(app.query(`INSERT INTO users (options) VALUES ('no JSON')`)).rejects.toThrow(
      /constraint|invalid json/i,
    );
  });

  test('a fill stamps no row, an unreadable default is left alone, and a trigger stops a rename', async () => {
    const app = await engine.app(
      users(
        'n: S.INTEGER, name: S.STRING',
        `await sql("ALTER TABLE users ADD icon varchar(10) CHARSET utf8mb4 DEFAULT '👍', ADD at datetime DEFAULT '2020-01-01' ON UPDATE CURRENT_TIMESTAMP");
         await sql('CREATE TRIGGER trimmed BEFORE INSERT ON users FOR EACH ROW SET NEW.name = TRIM(NEW.name)');
         await sql('INSERT INTO users () VALUES ()');`,
      ),
    );
    const withName = (name) =>
      models(
        `define('users', { n: { type: T.INTEGER, allowNull: false, defaultValue: 1 }, ${name}: T.STRING, icon: T.STRING(20) });`,
      );
    app.write(withName('title'));
    expect((await app.run(`${CREATE} --no-drop --rename users.name:title`)).said).toContain(
      'trigger trimmed on users uses users.name',
    );
    app.write(withName('name'));
    expect(await app.run(`${CREATE} --no-drop`)).toExit(0);
    await app.run('up');
    await app.query('INSERT INTO users () VALUES ()');
    expect(await app.values(`SELECT CONCAT_WS(' ', n, YEAR(at), HEX(icon)) FROM users`)).toEqual([
      '1 2020 F09F918D',
      '1 2020 F09F918D',
    ]);
  });

  test('a changed column keeps all else, and a new key is refused by a row that breaks it', async () => {
    const app = await engine.app(
      users(
        'boss: S.INTEGER',
        `await sql("ALTER TABLE users ADD name varchar(20) COLLATE utf8mb4_bin NOT NULL DEFAULT 'it''s' COMMENT 'Kept'");`,
      ),
    );
    app.write(models(`define('users', { name: { type: T.STRING(20), allowNull: false }, boss: T.INTEGER });`));
    await app.run('check --accept');
    await app.run('up');
    await app.query('INSERT INTO users (boss) VALUES (99)');
    const nameNow = async () => (await app.query(`SHOW FULL COLUMNS FROM users LIKE 'name'`))[0];
    const before = await nameNow();

    app.write(
      models(
        `define('users', { name: { type: T.STRING(40), allowNull: false }, boss: { type: T.INTEGER, references: { model: 'users' } } });`,
      ),
    );
    expect(await app.run(CREATE)).toExit(0);
    expect((await app.run('up')).said).toContain('users.boss has a value that users lacks');
    expect(await nameNow()).toEqual({ ...before, Type: 'varchar(40)' });
  });
});

onPostgres((engine) => {
  test('an old project is told to accept first, and then gets only its edit', async () => {
    const columns = (type) => Array.from({ length: 21 }, (_, at) => `c${at}: ${type}`).join();
    const app = await engine.app(users(columns('S.TEXT')));
    app.write(models(`define('users', { ${columns('T.STRING')} });`));
    expect((await app.run(CREATE)).said).toMatch(/differ .* in 21 ways.*lockstep check --accept/);
    await app.run('check --accept');
    expect(await app.run(CREATE)).toExit(0);
    expect(writtenIn(app)).toEqual([]);

    app.write(models(`define('users', { ${columns('T.STRING').replace('c0', 'first')}, age: T.INTEGER });`));
    expect(await app.run(`${CREATE} --rename users.c0:first`)).toExit(0);
    expect(writtenIn(app).map(({ text }) => text)).toEqual([
      `'use strict';

module.exports = {
  async up(queryInterface, Sequelize) {
    await queryInterface.renameColumn('users', 'c0', 'first');
    await queryInterface.addColumn('users', 'age', { type: Sequelize.INTEGER });
  },

  async down(queryInterface) {
    await queryInterface.removeColumn('users', 'age');
    await queryInterface.renameColumn('users', 'first', 'c0');
  },
};
`,
    ]);
  });

  test('what it cannot express is listed, and what fails its proof is not kept', async () => {
    const app = await engine.app(
      users('ref: S.INTEGER, n: S.INTEGER', `await sql('CREATE VIEW v AS SELECT n FROM users');`),
    );
    app.write(models(`define('users', { ref: T.UUID, n: T.BIGINT });`));
    const unproved = await app.run(CREATE);
    expect(unproved).toExit(1);
    expect(unproved.said).toMatch(/did not pass its proof.*used by a view/);
    expect(writtenIn(app)).toEqual([]);

    app.write(models(`define('users', { ref: T.UUID, n: T.INTEGER, age: T.INTEGER });`));
    const partly = await app.run(CREATE);
    expect([partly.code, partly.all('models.not-written').map(({ object }) => object)]).toEqual([0, ['users.ref']]);
    expect(writtenIn(app)[0].text).toMatch(/\/\/ Not in this file.*[^]*addColumn\('users', 'age'/);
  });

  test('a value is not renamed under another model that shares its type', async () => {
    const app = await engine.app(users(`a: S.ENUM('x')`, `await sql('ALTER TABLE users ADD b enum_users_a');`));
    app.write(models(`define('users', { a: T.ENUM('y'), b: T.ENUM('x') });`));
    expect((await app.run(`${CREATE} --rename users.a.x:y`)).said).toContain('users.b has the same type');
  });

  test('an undo that a row refuses leaves nothing, and a value that a view relies on stays', async () => {
    const app = await engine.app(
      users(`a: S.ENUM('x'), b: S.ENUM('x')`, `await sql('CREATE VIEW v AS SELECT b FROM users');`),
    );
    app.write(models(`define('users', { a: T.ENUM('x', 'y'), b: T.ENUM('x', 'y') });`));
    expect(await app.run(CREATE)).toExit(0);
    await app.run('up');
    await app.query(`INSERT INTO users (a, b) VALUES ('y', 'y')`);
    expect(await app.run('undo')).toExit(1);
    await app.query('UPDATE users SET a = NULL');
    expect(await app.run('undo')).toExit(0);
    expect(await app.values(`SELECT concat(enum_range(a), enum_range(b)) FROM users`)).toEqual(['{x}{x,y}']);
  });

  test.each([
    [
      '1-a.ts',
      `export async function up() {}`,
      [
        /^import \{ DataTypes \} from 'sequelize';\nimport type[^]*export async function up\(queryInterface: QueryInterface\)/,
      ],
    ],
    [
      '1-a.js',
      `exports.up = async ({ context }) => {};`,
      [/require\('sequelize'\)[^]*up\(\{ context: queryInterface \}\)/],
    ],
    ['1-a.up.sql', 'SELECT 1;', [/^DROP TABLE IF EXISTS "users";\n$/, /^CREATE TABLE IF NOT EXISTS "users"/]],
  ])('it writes in the style of %s', async (name, text, expected) => {
    const app = await engine.app({ [name]: text });
    app.write(models(`define('users', { age: T.INTEGER });`));
    expect(await app.run(CREATE)).toExit(0);
    expect(writtenIn(app).map(({ text }) => text)).toEqual(expected.map((pattern) => expect.stringMatching(pattern)));
  });
});

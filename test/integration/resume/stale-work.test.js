// The application goes on between a failure and its resume, so what the file read or copied may no longer be true.
const { onBothEngines, onMysql, onPostgres, waitingTest } = require('../../support');
const { BAD, loose } = require('../../support/half-applied');
const { ADD_COLUMN, appWith, send, USERS } = require('../../support/traffic');

/** An app with tables of its own, whose file has failed after `finished`. */
async function failedAfter(engine, finished, { setUp = USERS, files } = {}) {
  const app = await appWith(engine, setUp, { '1-a.js': loose(finished + BAD), ...files });
  expect(await app.run()).toExit(6);
  const resume = (up, flags = '') => (app.add({ '1-a.js': loose(up) }), app.run(`up --resume ${flags}`));
  return Object.assign(app, { resume });
}

onBothEngines((engine) => {
  const COPY_COLUMN = `await q.addColumn('users', 'full_name', S.STRING); ${send('UPDATE users SET full_name = name')}`;
  const COPY_TABLE = send('CREATE TABLE people (id int, name varchar(30))', 'INSERT INTO people SELECT * FROM users');

  waitingTest.each([
    ['drops the column that was copied', COPY_COLUMN, `await q.removeColumn('users', 'name');`],
    ['drops the table that was copied', COPY_TABLE, `await q.dropTable('users');`],
    ['renames that table', COPY_TABLE, `await q.renameTable('users', 'users_old');`],
    ['empties that table', COPY_TABLE, send('TRUNCATE TABLE users')],
    ['deletes its rows', COPY_TABLE, send('DELETE FROM users')],
  ])('a resume that %s is refused, until a person accepts it', async (_, copy, rest) => {
    const app = await failedAfter(engine, copy);
    await app.query("INSERT INTO users (id, name) VALUES (3, 'c')");
    const names = () => app.values('SELECT name FROM users ORDER BY id').catch(() => []);

    const refused = await app.resume(copy + rest);
    expect(refused).toExit(6);
    expect(refused.error).toMatchObject({
      msg: expect.stringMatching(/was not resumed|The resume stopped/),
      remedy: expect.stringContaining('--accept-stale'),
    });
    expect(await names()).toEqual(['a', 'b', 'c']);

    expect(await app.resume(copy + rest, '--accept-stale')).toExit(0);
    expect([await names(), await app.history()]).toEqual([[], ['1-a.js']]);
  });

  const WRITE_BACK = engine.isPostgres
    ? ['INSERT INTO users SELECT * FROM people ON CONFLICT (id) DO UPDATE SET name = excluded.name']
    : [
        'INSERT INTO users SELECT * FROM people ON DUPLICATE KEY UPDATE users.name = people.name',
        'REPLACE INTO users SELECT * FROM people',
      ];
  const CASCADE = `ALTER TABLE orders ADD PRIMARY KEY (id); INSERT INTO orders VALUES (1), (2);
    ALTER TABLE users ADD FOREIGN KEY (id) REFERENCES orders (id) ON DELETE CASCADE`;

  waitingTest.each([...WRITE_BACK, 'DELETE FROM orders WHERE id = 1'])(
    'after a copy, a row that has changed since is safe from %s',
    async (rest) => {
      const app = await failedAfter(engine, COPY_TABLE, { setUp: `${USERS}; ${CASCADE}` });
      await app.query("UPDATE users SET name = 'new' WHERE id = 1");
      const refused = await app.resume(COPY_TABLE + send(rest));
      expect([refused.code, refused.error.remedy]).toEqual([6, expect.stringContaining('--accept-stale')]);
      expect(await app.values('SELECT name FROM users ORDER BY id')).toEqual(['new', 'b']);
    },
  );

  waitingTest('a resume that drops what no finished work has read needs no flag', async () => {
    const app = await failedAfter(engine, COPY_COLUMN);
    expect(await app.resume(`${COPY_COLUMN} await q.dropTable('orders');`)).toExit(0);
    expect(await app.tables()).toEqual(['users']);
  });

  waitingTest('a second backfill, a constraint and an index need no flag', async () => {
    const finished = COPY_COLUMN + send('UPDATE users SET id = id + 10');
    const app = await failedAfter(engine, send('UPDATE orders SET id = id + 1') + finished);
    const rest = `${send('UPDATE orders SET id = id * 2', 'UPDATE users SET full_name = upper(full_name)')}
      await q.changeColumn('users', 'full_name', { type: S.STRING, allowNull: false });
      await q.addIndex('users', ['full_name']);`;
    expect(await app.resume(send('UPDATE orders SET id = id + 1') + finished + rest)).toExit(0);
    expect(await app.values('SELECT full_name FROM users ORDER BY id')).toEqual(['A', 'B']);
  });

  waitingTest('a column that was copied and tidied in one statement is not overwritten', async () => {
    const copy = COPY_COLUMN.replace('full_name = name', 'full_name = name, name = trim(name)');
    const app = await failedAfter(engine, copy);
    const refused = await app.resume(copy + send("UPDATE users SET name = ''"));
    expect([refused.code, refused.error.msg]).toEqual([6, expect.stringContaining('overwrite users.name')]);
  });

  waitingTest('a guard that reads rows before a drop is asked again, whatever function it calls', async () => {
    const guarded = `${ADD_COLUMN} const [used] = await sql('SELECT id FROM users WHERE octet_length(legacy) > 0');
      if (used.length) throw new Error('legacy is in use');`;
    const app = await failedAfter(engine, guarded, { setUp: `${USERS}; ALTER TABLE users ADD legacy text` });
    await app.query("UPDATE users SET legacy = 'x' WHERE id = 1");
    const result = await app.resume(`${guarded} await q.removeColumn('users', 'legacy');`);
    expect(result).toExit(6);
    expect(JSON.stringify(result.all('error'))).toContain('legacy is in use');
    expect(await app.columns('users')).toContain('legacy');
  });

  const RENAME = send("UPDATE users SET name = 'done' WHERE name = 'a'");
  const pick = (columns) => `const [rows] = await sql("SELECT ${columns} FROM users WHERE name = 'a'");`;
  const ORDER_FOR_EACH = `for (const { id } of rows) await q.bulkInsert('orders', [{ id }]);`;
  const SET_ZONE = send(engine.isPostgres ? "SET TIME ZONE 'UTC'" : "SET time_zone = '+00:00'");

  waitingTest.each([
    ['a corrected SELECT', pick('name') + RENAME, pick('id') + RENAME + ORDER_FOR_EACH],
    ['a new SELECT', RENAME, pick('id') + RENAME + ORDER_FOR_EACH],
    ['a new SET', RENAME, SET_ZONE + RENAME + send('INSERT INTO orders VALUES (1)')],
  ])('%s before a finished UPDATE is refused', async (_, finished, corrected) => {
    const app = await failedAfter(engine, finished);
    const refused = await app.resume(corrected);
    expect(refused).toExit(6);
    expect(refused.error.msg).toContain('was not resumed');
    expect([await app.count('orders'), await app.history()]).toEqual([0, []]);
  });
});

onPostgres((engine) => {
  waitingTest('a change of type that takes its values from another column is a copy', async () => {
    const copy = send('ALTER TABLE users ALTER size TYPE bigint USING length(name)');
    const app = await failedAfter(engine, copy, { setUp: `${USERS}; ALTER TABLE users ADD size int` });
    expect(await app.resume(`${copy} await q.removeColumn('users', 'name');`)).toExit(6);
    expect(await app.columns('users')).toContain('name');
  });
});

onMysql((engine) => {
  waitingTest('LAST_INSERT_ID() in a helper module gives the right id, or the resume is refused', async () => {
    const finished = send('INSERT INTO teams SELECT NULL');
    const app = await failedAfter(engine, finished, {
      setUp:
        'CREATE TABLE teams (id int AUTO_INCREMENT PRIMARY KEY) AUTO_INCREMENT = 7; CREATE TABLE members (team int)',
      files: { 'lib/join.js': "module.exports = (sql) => sql('INSERT INTO members VALUES (LAST_INSERT_ID())');" },
    });
    const { code } = await app.resume(`${finished} await require('./lib/join')(sql);`);
    expect([
      { code: 0, teams: [7] },
      { code: 6, teams: [] },
    ]).toContainEqual({ code, teams: await app.values('SELECT team FROM members') });
  });
});

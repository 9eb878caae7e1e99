const { create, migration, onBothEngines, onMysql, onPostgres, table } = require('../../support');
const { BAD, halfApplied, ids, insert, loose } = require('../../support/half-applied');

onBothEngines((engine) => {
  test('the command that it offers runs no file that was held back', async () => {
    const app = await engine.app({ '1-x.js': loose(create('a') + BAD), '2-z.js': table('z') });
    const [, offered] = /"lockstep (.*?)"/.exec((await app.run('up --to 1-x')).error.remedy);
    expect((await app.run('status')).all('status')[0].remedy).toContain(`"lockstep ${offered}"`);
    app.add({ '1-x.js': loose(create('a')) });
    expect((await app.run(offered)).summary.applied).toEqual(['1-x.js']);
  });

  test('the error and status list what committed, and a corrected file goes on from there', async () => {
    const finished = `await q.createTable('a', { id: S.INTEGER, old: S.STRING, at: S.DATE });
      await q.bulkInsert('a', [{ id: 1, old: 'marker-value', at: new Date() }]);
      await q.renameColumn('a', 'old', 'name');
      if (!(await q.describeTable('a')).extra) await q.addColumn('a', 'extra', S.INTEGER);`;
    const app = await halfApplied(engine, finished);
    const { committed, remedy } = app.failure;
    expect(committed.map((sql) => sql.split(' ')[0])).toEqual(['CREATE', 'INSERT', 'ALTER', 'ALTER']);
    expect(committed[1]).toContain("'***'");
    expect(remedy).toContain('"lockstep up --resume"');
    expect((await app.run('status')).all('status')[0].committed).toEqual(committed);
    expect((await app.runPlain('status', { LOG_FORMAT: 'pretty' })).stdout).toContain(committed[3]);

    expect(await app.resume(finished + insert(2), '')).toExit(6);
    const resumed = await app.resume(finished + insert(2));
    expect(resumed).toExit(0);
    expect(resumed.summary.applied).toEqual(['1-x.js', '2-z.js']);
    expect([await ids(app), await app.columns('a')]).toEqual([
      [1, 2],
      ['id', 'name', 'at', 'extra'],
    ]);
    expect(await app.count(app.journalTable)).toBe(2);
    expect(await app.run('--resume --strict')).toExit(0);
  });

  test('a resume can fail and be resumed, with its settings, caught errors and transactions', async () => {
    const zone = engine.isPostgres ? "SET TIME ZONE 'Asia/Tokyo'" : "SET time_zone = '+09:00'";
    const hour = engine.isPostgres ? 'extract(hour FROM to_timestamp(0))' : 'HOUR(FROM_UNIXTIME(60))';
    const first = `${create('a')} await sql("${zone}");
      try { await sql('ALTER TABLE b ADD x int'); } catch { ${create('b')} }
      await q.sequelize.transaction((transaction) => sql('INSERT INTO a VALUES (1)', { transaction }));`;
    const inTransaction = (last) => `await q.sequelize.transaction(async (transaction) => {
      await sql('INSERT INTO a VALUES (3)', { transaction }); await sql('${last}', { transaction }); });`;
    const app = await halfApplied(engine, first);
    const again = await app.resume(first + insert(2) + inTransaction('WRONG'));
    expect(again.all('error')[0].committed).toHaveLength(4);
    expect(await app.resume(first + insert(2) + inTransaction('SELECT 1') + insert(hour))).toExit(0);
    expect([await ids(app), await app.columns('b')]).toEqual([[1, 2, 3, 9], ['id']]);
  });

  test('of several calls in a Promise.all, only the one that failed is sent', async () => {
    const all = (type) => `${create('a')} const done = await Promise.allSettled(
      [['x', 'int'], ['y', '${type}'], ['z', 'int']].map(([name, type]) => q.addColumn('a', name, type)));
      for (const { reason } of done) if (reason) throw reason;`;
    const app = await engine.app({ '1-x.js': loose(all('wrong')) });
    expect(await app.run()).toExit(6);
    app.add({ '1-x.js': loose(all('int')) });
    expect(await app.run('', { MIGRATE_RESUME: 'true' })).toExit(0);
    expect(await app.columns('a')).toEqual(['id', 'x', 'z', 'y']);
  });

  test('of two calls that failed side by side, neither error is given again', async () => {
    const all = (type) => `await q.createTable('a', { id: S.INTEGER }); await Promise.allSettled([
      q.addColumn('a', 'x', '${type}'), sql('INSERT INTO b VALUES (1)'), q.addColumn('a', 'y', 'int')]);`;
    const app = await halfApplied(engine, all('wrong'));
    await app.query('CREATE TABLE b (id int)');
    expect(await app.resume(all('int'))).toExit(0);
    expect([await app.columns('a'), await app.count('b')]).toEqual([['id', 'y', 'x'], 1]);
  });

  test('a failure that it caught in a nested transaction is taken the same way', async () => {
    const finished = `await sql('CREATE TABLE a (id int PRIMARY KEY)'); await q.sequelize.transaction(async (outer) => {
      const add = (transaction) => q.bulkInsert('a', [{ id: 1 }], { transaction });
      await add(outer); await q.sequelize.transaction({ transaction: outer }, add).catch(() => {}); });`;
    const app = await halfApplied(engine, finished);
    expect([(await app.resume(finished + insert(2))).code, await ids(app)]).toEqual([0, [1, 2]]);
  });

  test('a seeder is resumed too', async () => {
    const app = await engine.app({ '1-a.js': table('a') });
    app.write({ 'seeders/1-rows.js': loose(insert(1) + BAD) });
    expect((await app.run('up --seed')).error.remedy).toContain('"lockstep seed --resume"');
    app.write({ 'seeders/1-rows.js': loose(insert(1) + insert(2)) });
    expect([(await app.run('seed --resume')).code, await ids(app)]).toEqual([0, [1, 2]]);
  });

  test('what an INSERT gave back is given again, and not stored', async () => {
    const finished = `const A = q.sequelize.define('a', { name: S.STRING }, { tableName: 'a' }); await A.sync();
      await A.create({ name: 'first' }); const made = await A.create({ name: 'marker-value' });`;
    const app = await halfApplied(engine, finished);
    const [packed] = await app.values(`SELECT last_statement FROM ${app.journalTable} WHERE apply_order = 0`);
    if (engine.isPostgres) expect(packed).toMatch(/^sealed:/);
    else {
      expect(String(require('node:zlib').inflateRawSync(Buffer.from(packed, 'base64')))).not.toContain('marker-value');
    }
    expect(await app.resume(`${finished} await A.create({ name: made.name + made.id });`)).toExit(0);
    expect(await app.values('SELECT name FROM a ORDER BY id')).toEqual(['first', 'marker-value', 'marker-value2']);
  });

  test('an undo is resumed by an undo, and a SQL file like a script', async () => {
    const down = (last) => ({ '1-x.down.sql': `-- lockstep:no-transaction\nDROP TABLE b; DROP TABLE ${last};` });
    const app = await engine.app({ '1-x.up.sql': 'CREATE TABLE a (id int); CREATE TABLE b (id int);', ...down('c') });
    await app.run();
    expect((await app.run('undo')).all('error')[0].remedy).toContain('"lockstep undo --name 1-x.up.sql --resume"');
    app.add(down('a'));
    expect(await app.run('up --resume')).toExit(6);
    expect(await app.run('undo --resume')).toExit(0);
    expect([await app.tables(), await app.count(app.journalTable)]).toEqual([[], 0]);
  });
});

onPostgres((engine) => {
  test('a sequence that was moved past the seeded rows is no obstacle', async () => {
    const finished = `await sql('CREATE TABLE a (id serial)'); ${insert(50)} await sql("SELECT setval('a_id_seq', (SELECT max(id) FROM a))");`;
    const app = await halfApplied(engine, finished);
    expect([(await app.resume(finished + insert('DEFAULT'))).code, await ids(app)]).toEqual([0, [50, 51]]);
  });

  test('a concurrent build that met duplicates is resumed once they are gone', async () => {
    const index = `await q.addIndex('a', ['id'], { concurrently: true, unique: true });`;
    const app = await engine.app({ '1-x.js': migration(create('a') + insert(1) + insert('2 - 1') + index) });
    expect(await app.run()).toExit(6);
    await app.query('TRUNCATE a');
    expect(await app.run('--resume')).toExit(0);
    expect(await app.values(`SELECT indisvalid FROM pg_index WHERE indrelid = 'a'::regclass`)).toEqual([true]);
  });
});

onMysql((engine) => {
  test('LAST_INSERT_ID() is that of the statement which was not sent again', async () => {
    const finished = `${create('a')} await sql('CREATE TABLE p (id int AUTO_INCREMENT PRIMARY KEY) AUTO_INCREMENT = 7');
      await sql('INSERT INTO p VALUES ()');`;
    const app = await halfApplied(engine, finished);
    expect(await app.resume(finished + insert('LAST_INSERT_ID()'))).toExit(0);
    expect(await ids(app)).toEqual([7]);

    const withOwnId = `${finished} await sql('INSERT INTO p VALUES (50)');`;
    const other = await halfApplied(engine, withOwnId);
    expect((await other.resume(withOwnId + insert('LAST_INSERT_ID()'))).error.msg).toContain('is not known');

    const withUpsert = `${finished} await sql('ALTER TABLE p ADD k int UNIQUE DEFAULT 0, ADD n int'); await sql('INSERT INTO p (k) VALUES (1)');
      await sql('INSERT INTO p (k) VALUES (0) ON DUPLICATE KEY UPDATE n = 1');`;
    const third = await halfApplied(engine, withUpsert);
    expect((await third.resume(withUpsert + insert('LAST_INSERT_ID()'))).error.msg).toContain('is not known');
  });
});

const { create, migration, onBothEngines, onPostgres, table, tables } = require('../../support');

const STRICT = { MIGRATE_STRICT: 'true' };

onBothEngines((engine) => {
  test('apply 1 and 3, then 2: a warning, exit 5 when strict, and undo reverts 2', async () => {
    const app = await engine.app({ '1-a.js': table('a'), '3-c.js': table('c') });
    await app.run();
    app.add({ '2-b.js': table('b') });
    expect(await app.run('', STRICT)).toExit(5);
    expect((await app.run()).all('history.out-of-order')).toMatchObject([{ level: 'warn', migration: '2-b.js' }]);
    expect((await app.run('db:migrate:undo')).error).toMatchObject({
      exitCode: 5,
      remedy: expect.stringContaining('--name'),
    });
    expect((await app.run('undo')).summary.reverted).toEqual(['2-b.js']);
  });

  test('an image that lacks the newest file: up warns, undo refuses and names it', async () => {
    const app = await engine.app(tables('a', 'b'));
    await app.run();
    app.remove('2-b.js');
    const up = await app.run();
    expect([up.code, up.all('history.ahead')[0].migration]).toEqual([0, '2-b.js']);
    expect(await app.run('', STRICT)).toExit(5);
    expect((await app.run('undo')).error).toMatchObject({ exitCode: 5, migration: '2-b.js' });
    expect(await app.states()).toEqual({ '1-a.js': 'applied', '2-b.js': 'missing' });
    expect(await app.tables()).toEqual(['a', 'b']);
  });

  test('an undo with a file that has no down changes nothing', async () => {
    const app = await engine.app({ '1-a.js': migration(create('a'), null), '2-b.js': table('b') });
    await app.run();
    expect((await app.run('undo --all')).error).toMatchObject({ exitCode: 5, migration: '1-a.js' });
    expect(await app.history()).toEqual(['1-a.js', '2-b.js']);
  });

  test('an edit is reported until it is resolved; line ends and a BOM are no edit', async () => {
    const app = await engine.app(tables('a', 'b'));
    await app.run();
    app.add({ '1-a.js': `${table('a')}// edited\n`, '2-b.js': `\uFEFF${table('b').replaceAll('\n', '\r\n')}` });
    expect(await app.states()).toEqual({ '1-a.js': 'changed', '2-b.js': 'applied' });
    expect((await app.run()).all('history.changed')).toMatchObject([{ migrations: ['1-a.js'] }]);
    expect(await app.run('', STRICT)).toExit(5);
    await app.run('resolve 1-a.js --as applied');
    expect((await app.run('undo --dry-run', STRICT)).summary).toMatchObject({ exitCode: 0, planned: ['2-b.js'] });
  });

  test('1-a.ts in the history is the 1-a.js of the image', async () => {
    const app = await engine.app({ '1-a.ts': table('a') });
    await app.run();
    app.add({ '1-a.js': `// compiled\n${table('a')}` });
    expect((await app.run()).said).toMatch(/are the same migration/);
    app.remove('1-a.ts');
    expect((await app.run('', STRICT)).summary).toMatchObject({ exitCode: 0, applied: [] });
    expect(await app.run('undo')).toExit(0);
    expect(await app.history()).toEqual([]);
  });

  test('a history with timestamps is adopted as found', async () => {
    const app = await engine.app(tables('a', 'b'));
    const time = engine.isPostgres ? 'TIMESTAMPTZ' : 'DATETIME';
    await app.query(`CREATE TABLE ${app.historyTable} (name VARCHAR(20) PRIMARY KEY, created_at ${time} NOT NULL, updated_at ${time} NOT NULL);
      INSERT INTO ${app.historyTable} VALUES ('1-a.js', now(), now())`);
    expect((await app.run()).summary.applied).toEqual(['2-b.js']);
    app.add({ '3-too-long-for-that-column.js': table('c') });
    expect((await app.run()).error).toMatchObject({ exitCode: 2, msg: expect.stringContaining('20 characters') });
    expect(await app.tables()).toEqual(['b']);
  });

  test('a journal of a newer format is read around, and never written', async () => {
    const app = await engine.app(tables('a'));
    await app.run();
    await app.query(`UPDATE ${app.journalTable} SET format = 2; ALTER TABLE ${app.journalTable} DROP COLUMN checksum`);
    const before = await app.query(`SELECT * FROM ${app.journalTable}`);
    app.add(tables('a', 'b'));
    for (const command of ['up', 'undo', 'baseline --to 2-b']) {
      expect((await app.run(command)).error).toMatchObject({ exitCode: 2, msg: expect.stringContaining('format 2') });
    }
    expect(await app.states()).toEqual({ '1-a.js': 'applied', '2-b.js': 'pending' });
    expect(await app.query(`SELECT * FROM ${app.journalTable}`)).toEqual(before);
  });

  test('a journal written in format 1 opens whole', async () => {
    const app = await engine.app({
      '1-a.js': 'exports.up = exports.down = async () => {};',
      '2-b.js': table('b'),
      '3-c.js': table('c'),
    });
    const key = engine.isPostgres ? '"public"."SequelizeMeta"' : 'SequelizeMeta';
    const id = (stem) => require('node:crypto').createHash('sha256').update(`${key}\0${stem}`).digest('hex');
    const row = (stem, state, order, checksum) =>
      `('${id(stem)}', 1, '${key}', '${stem}.js', '${state}', ${order}, ${checksum}, '2026-01-01T00:00:00.000Z', 5, 'run', 'admin@pod', '1', 2, 'DROP TABLE x', NULL)`;
    await app.query(`${engine.isPostgres ? 'CREATE SCHEMA lockstep;' : ''}
      CREATE TABLE ${app.historyTable} (name VARCHAR(255) PRIMARY KEY);
      INSERT INTO ${app.historyTable} VALUES ('1-a.js'), ('2-b.js');
      CREATE TABLE ${app.journalTable} (id CHAR(64) PRIMARY KEY, format INTEGER, history TEXT, name TEXT, state VARCHAR(16),
        apply_order INTEGER, checksum VARCHAR(64), started_at VARCHAR(24), duration_ms INTEGER, run_id VARCHAR(36), run_by TEXT,
        session_id VARCHAR(20), statements_done INTEGER, last_statement TEXT, error TEXT);
      INSERT INTO ${app.journalTable} VALUES ${row('1-a', 'applied', 2, "'358d9e07661132cae4118df7006cb0f0d4369f76a5ebb35cf262bcc587bbfb2d'")},
        ${row('2-b', 'applied', 1, "'other'")}, ${row('3-c', 'applying', 3, 'NULL')}`);

    expect((await app.run('status')).all('status')).toMatchObject([
      { state: 'applied', runBy: 'admin@pod', durationMs: 5 },
      { state: 'changed' },
      { state: 'half-applied', note: expect.stringMatching(/2 statements.*DROP TABLE x/) },
    ]);
    await app.run('resolve 3-c --as pending');
    expect((await app.run('undo --all')).summary.reverted).toEqual(['1-a.js', '2-b.js']);
    expect(await app.count(app.journalTable)).toBe(0);
  });

  test('names of tables and files stay text in SQL', async () => {
    const name = `1-'); DROP TABLE a; -- \\ "\`$1.js`;
    const app = await engine.app({ [name]: table('a') });
    const env = { MIGRATE_TABLE: `it's "a" \`table\`;--` };
    expect(await app.run('', env)).toExit(0);
    expect(await app.states(env)).toEqual({ [name]: 'applied' });
    expect((await app.run('undo', env)).summary.reverted).toEqual([name]);
  });
});

onPostgres((engine) => {
  test('a journal that outlives a dropped schema does not count as history', async () => {
    const app = await engine.app(tables('a', 'b'));
    await app.run();
    await app.query('DROP SCHEMA public CASCADE; CREATE SCHEMA public');
    expect((await app.run('', STRICT)).summary.applied).toEqual(['1-a.js', '2-b.js']);
  });
});

// `rehearse --base`, which judges a branch against what is merged.
const { migration, onBothEngines, onPostgres, table } = require('../../support');

const MERGED = { '2-a.js': table('a'), '4-b.js': table('b') };
const inBase = (files) => Object.fromEntries(Object.entries(files).map(([name, text]) => [`base/${name}`, text]));
const findingsOf = (result) =>
  result.all('finding').map(({ migration, rule, severity }) => `${migration} ${rule} ${severity}`);

onBothEngines((engine) => {
  async function rehearse(files, base = MERGED) {
    const app = await engine.app(files);
    app.write(inBase(base));
    return app.run('rehearse --base base');
  }

  test('a new file is rehearsed after all that is merged, whatever its name', async () => {
    const early = migration(`await q.addColumn('b', 'n', S.INTEGER);`, `await q.removeColumn('b', 'n');`);
    const result = await rehearse({ ...MERGED, '3-early.js': early, '5-c.js': table('c') });
    expect(result.all('rehearsal.done').map(({ migration }) => migration)).toEqual(['3-early.js', '5-c.js']);
    expect([result.code, findingsOf(result)]).toEqual([0, ['3-early.js out-of-order warning']]);
  });

  test('a merged file that is edited, renamed or removed is an error, and runs as it was merged', async () => {
    const needsAll = migration(`await sql('SELECT * FROM a, b, c');`);
    const result = await rehearse(
      { '2-a.js': table('other'), '4-renamed.js': table('b'), '6-d.js': needsAll },
      { ...MERGED, '5-c.js': table('c') },
    );
    expect([result.code, result.all('rehearsal.done').length]).toEqual([8, 1]);
    expect(result.all('finding').map(({ msg }) => /merged-file-changed: .* and was (.*?)\. A/.exec(msg)[1])).toEqual([
      'changed',
      'renamed to 4-renamed.js',
      'removed',
    ]);
  });

  test('a column that is new in the same branch may go, but may not become required', async () => {
    const add = (name) => `await q.addColumn('a', '${name}', S.INTEGER);`;
    const result = await rehearse({
      ...MERGED,
      '5-add.js': migration(add('x') + add('y') + add('z'), null),
      '6-go.js': migration(`await q.renameColumn('a', 'x', 'w'); await q.removeColumn('a', 'y');`, null),
      '7-require.js': migration(`await q.changeColumn('a', 'z', { type: S.INTEGER, allowNull: false });`, null),
    });
    expect(findingsOf(result).filter((line) => line.includes('code'))).toEqual([
      '7-require.js breaks-running-code warning',
    ]);
  });

  test('it may be made again, and a default that changes type with its column is as it was', async () => {
    const retype = (type) => `await q.changeColumn('a', 'word', { type: S.${type}, defaultValue: 'x' });`;
    const remake = (type) =>
      `await q.removeColumn('a', 'word'); await q.addColumn('a', 'word', { type: ${type}, defaultValue: 'x' });`;
    const result = await rehearse({
      ...MERGED,
      '5-add.js': migration(
        `await q.addColumn('a', 'word', { type: S.CHAR(1), defaultValue: 'x' });`,
        `await q.removeColumn('a', 'word');`,
      ),
      '6-again.js': migration(remake('S.STRING'), remake('S.CHAR(1)')),
      '7-widen.js': migration(retype(engine.isPostgres ? 'TEXT' : 'STRING(300)'), retype('STRING')),
    });
    expect(findingsOf(result).filter((line) => /data-loss|undo/.test(line))).toEqual([]);
  });

  test('a column may take the place of one whose data an earlier file copied, or an earlier release', async () => {
    const sends = (...statements) => migration(statements.map((text) => `await sql('${text}');`).join(''), null);
    const base = {
      '1.js': sends(
        'CREATE TABLE a (id int, kept int, lost int, old int, old2 int)',
        'CREATE TABLE b (id int, word text)',
      ),
    };
    const swap = (name) => [`ALTER TABLE a DROP ${name}`, `ALTER TABLE a RENAME COLUMN ${name}2 TO ${name}`];
    const files = {
      '2.js': sends('ALTER TABLE a ADD kept2 int, ADD lost2 int'),
      '3.js': sends('UPDATE a SET kept2 = kept'),
      '3-b.js': sends('CREATE TABLE b2 (id int, word text)', 'INSERT INTO b2 (id) SELECT id FROM b'),
      '4-b.js': sends('DROP TABLE b', 'ALTER TABLE b2 RENAME TO b'),
      ...Object.fromEntries(['kept', 'lost', 'old'].map((name) => [`4-${name}.js`, sends(...swap(name))])),
    };
    expect(findingsOf(await rehearse({ ...base, ...files }, base)).filter((line) => /data-loss/.test(line))).toEqual([
      '4-b.js data-loss warning',
      '4-lost.js data-loss warning',
      '4-old.js data-loss note',
    ]);
  });

  test('a file that is left half-applied asks for no repair', async () => {
    const broken = migration(
      `await q.addColumn('a', 'x', S.INTEGER); await sql('SELECT nope');`,
      '',
      'transaction: false',
    );
    const { error } = await rehearse({ ...MERGED, '5-c.js': broken });
    expect(error).toMatchObject({ exitCode: 6, remedy: 'Correct the migration, and rehearse on a new database.' });
  });

  test('a table that is new in the same branch has no users yet', async () => {
    const drop = (name) => migration(`await q.removeColumn('${name}', 'id');`, null);
    const widen = (name) => `await q.addColumn('${name}', 'n', S.INTEGER);`;
    const result = await rehearse({
      ...MERGED,
      '5-c.js': table('c'),
      '6-d.js': migration(widen('a') + widen('c'), null),
      '7-new.js': drop('c'),
      '8-old.js': drop('a'),
    });
    expect(findingsOf(result).filter((line) => !line.includes('no-undo'))).toEqual([
      '8-old.js breaks-running-code warning',
    ]);
  });
});

onPostgres((engine) => {
  test('an edit can be accepted, and a base copy that cannot be loaded does not stop the rest', async () => {
    const text = (more) => `require('./lib/helper'); ${more}\n${table('a')}`;
    const app = await engine.app({
      '1-a.js': text('// lockstep:accept merged-file-changed'),
      'lib/helper.js': '',
      '2-b.js': table('b'),
    });
    expect((await app.run('rehearse --base base')).error).toMatchObject({
      exitCode: 2,
      remedy: expect.stringContaining('--base'),
    });
    app.write({ 'base/1-a.js': text('') });
    const result = await app.run('rehearse', { MIGRATE_BASE: 'base' });
    expect([result.code, result.all('finding.accepted').length, await app.tables()]).toEqual([0, 1, ['a', 'b']]);
  });
});

// A rollback brings the old image back, onto a database that this version has used.
const { create, gate, migration, onBothEngines, table, tables, until } = require('../../support');
const { addOne, makeCounters, tally } = require('../../support/counters');
const { triesAll } = require('../../support/depth');
const { releasedCommand, RELEASES } = require('../../support/released');

const HALF = migration(
  `${create('half')} throw new Error('boom');`,
  `await q.dropTable('half');`,
  'transaction: false',
);

const ORDERS = [
  ['released', 'present'],
  ['present', 'released'],
];

const commandsFor = (app, release) => ({
  released: (args = '') => app.runNode([releasedCommand(release), ...args.split(' ').filter(Boolean)]),
  present: (args) => app.run(args),
});

/** A file that makes the table a, inserts the row 1, and then sends this. */
const endingIn = (last) => ({
  '1-x.js': migration(
    `${create('a')} await sql('INSERT INTO a VALUES (1)'); await sql('${last}');`,
    '',
    'transaction: false',
  ),
});
const [BROKEN, CORRECTED] = ['INSERT INTO nowhere VALUES (2)', 'INSERT INTO a VALUES (2)'].map(endingIn);

onBothEngines((engine) => {
  describe.each(triesAll ? RELEASES : RELEASES.slice(-1))('beside the release %s', (release) => {
    test.each(ORDERS)('the %s build and the %s one take turns, with a mark standing', async (...names) => {
      const app = await engine.app({ ...tables('a', 'b'), '3-half.js': HALF, '4-c.js': table('c') });
      app.add({ '1-a.js': table('a').replaceAll('\n', '\r\n') });
      const [one, other] = names.map((name) => commandsFor(app, release)[name]);
      for (const [run, args, code] of [
        [one, 'up --step 1', 0],
        [other, 'up --step 1 --strict', 0],
        [one, 'up --strict', 6],
        [other, 'up', 6],
        [other, 'undo', 6],
        [other, 'resolve 3-half --as applied', 0],
        [one, 'up --strict', 0],
        [other, 'status --check --strict', 0],
        [other, 'undo --step 2', 0],
        [one, 'undo --all', 0],
      ]) {
        expect(await run(args)).toExit(code);
      }
      expect([await app.tables(), await app.count(app.journalTable)]).toEqual([[], 0]);
    });

    test('the released build migrates between two batches of a backfill, and keeps the cursor and the releases', async () => {
      const app = await engine.app(tables('a'));
      const { released } = commandsFor(app, release);
      await Promise.all([app.run('--release 1'), makeCounters(app, 30)]);
      app.add({ '2-fill.js': addOne('', `batchSize: 10, pause: '1h'`) });
      const filling = app.startProcess();
      await until(async () => (await tally(app))[1]);
      app.remove('2-fill.js');
      app.add({ '3-c.js': table('c'), '4-d.js': table('d') });
      for (const args of ['up --strict', 'undo', 'status']) expect(await released(args)).toExit(0);
      filling.kill();

      // It cannot go on from a cursor, and its mark must not cost that cursor.
      app.add({ '2-fill.js': addOne() });
      app.linkLockstep();
      expect(await released('up')).toExit(6);
      expect(await app.run('resolve 2-fill --as pending')).toExit(0);
      expect(await app.run('--release 2 --resume')).toExit(0);
      expect(await tally(app)).toEqual({ 1: 30 });
      const history = (await app.run('history')).all('history').map(({ migration, release }) => [migration, release]);
      expect(history).toEqual([
        ['1-a.js', '1'],
        ['3-c.js', undefined],
        ['2-fill.js', undefined],
        ['2-fill.js', '2'],
        ['4-d.js', '2'],
      ]);
    });

    test('the released build waits for the lock of this one, and finds a journal that has moved', async () => {
      const app = await engine.app({ ...tables('a'), '2-half.js': HALF.replace('throw', `${gate()} throw`) });
      const { released } = commandsFor(app, release);
      await released('up --step 1');
      const runner = app.start('--journal beside');
      await app.reached();
      expect(await released('--lock-timeout 0')).toExit(4);
      app.open();
      expect(await runner.done).toExit(6);
      expect(await released()).toExit(6);
    });
  });

  test('a release that cannot resume sees the mark, and its resolve leaves no record for a later failure', async () => {
    const app = await engine.app(BROKEN);
    const { released, present } = commandsFor(app, RELEASES[0]);
    expect(await present('up')).toExit(6);
    expect((await released('status')).stdout).not.toContain('(progress)');
    expect(await released('up')).toExit(6);
    expect(await released('resolve 1-x --as pending')).toExit(0);
    expect(await released('up')).toExit(6);
    app.add(CORRECTED);
    expect((await present('--resume')).error.remedy).toContain('nothing says which statements had committed');
  });

  test('what the released build left half-applied, this one resumes, even after it has failed again', async () => {
    const app = await engine.app(BROKEN);
    const { released, present } = commandsFor(app, RELEASES[1]);
    expect(await released('up')).toExit(6);
    expect(await present('--resume')).toExit(6);
    app.add(CORRECTED);
    expect(await present('--resume')).toExit(0);
    expect(await app.values('SELECT id FROM a ORDER BY id')).toEqual([1, 2]);
  });

  test('the released build resumes a record of this one, or refuses one that is encrypted and can still resolve it', async () => {
    const app = await engine.app(BROKEN);
    const { released, present } = commandsFor(app, RELEASES[1]);
    expect(await present('up')).toExit(6);
    app.add(CORRECTED);
    expect(await released('--resume')).toExit(engine.isPostgres ? 6 : 0);
    expect(await app.values('SELECT id FROM a ORDER BY id')).toEqual(engine.isPostgres ? [1] : [1, 2]);
    expect(await released('resolve 1-x --as applied')).toExit(0);

    const withoutValues = (last) => migration(`${create('b')} await sql('${last}');`, '', 'transaction: false');
    app.add({ '2-y.js': withoutValues('DROP TABLE nowhere') });
    expect(await present('up')).toExit(6);
    app.add({ '2-y.js': withoutValues('DROP TABLE a') });
    expect(await released('--resume')).toExit(0);
  });
});

const lockstep = require('../../../dist/library');
const { create, migration, onBothEngines, tables } = require('../../support');

onBothEngines((engine) => {
  test("it returns results and uses the caller's logger, inside Jest too", async () => {
    const app = await engine.app({
      ...tables('a'),
      '2-b.ts': `export const up = (q: any) => q.createTable('b', { id: 'INTEGER' }), down = (q: any) => q.dropTable('b');`,
    });
    const events = [];
    const record = (fields) => events.push(fields.event);
    const options = {
      url: app.url,
      cwd: app.dir,
      logger: { debug: () => {}, info: record, warn: record, error: record },
    };

    expect(await lockstep.migrate({ ...options, dryRun: true })).toEqual({
      applied: [],
      reverted: [],
      planned: ['1-a.js', '2-b.ts'],
    });
    expect(await lockstep.migrate(options)).toEqual({ applied: ['1-a.js', '2-b.ts'], reverted: [] });
    expect(await lockstep.undo(options)).toEqual({ applied: [], reverted: ['2-b.ts'] });
    expect(await lockstep.status(options)).toMatchObject({
      applied: ['1-a.js'],
      pending: ['2-b.ts'],
      migrations: [{ state: 'applied' }, { state: 'pending' }],
    });
    expect(events).toEqual(expect.arrayContaining(['start', 'migration.applied', 'migration.reverted']));
  });

  test("a remedy names the library's calls, and the command only where there is no call", async () => {
    const failing = migration(`${create('a')} await sql('SELECT nope');`, '', 'transaction: false');
    const app = await engine.app({ "1-it's.js": failing });
    const options = { url: app.url, cwd: app.dir };
    const remedyOf = (running) => running.catch((error) => error.remedy);
    expect(await remedyOf(lockstep.status({ ...options, check: true }))).toBe('Run `migrate({ url, cwd })`.');

    const remedy = await remedyOf(lockstep.migrate({ ...options, to: "1-it's" }));
    expect(remedy).toContain("`migrate({ name: '1-it\\'s.js', resume: true, url, cwd })`");
    expect(remedy).toContain(`"lockstep resolve '1-it'\\''s.js' --as applied --url URL"`);

    const logged = [];
    const note = (fields) => fields.remedy && logged.push(fields.remedy);
    await lockstep.status({ ...options, logger: { debug: note, info: note, warn: note, error: note } });
    expect(logged).toEqual([expect.stringContaining('`migrate({ ')]);
  });

  test('it throws typed errors that say what was done, and hold no password', async () => {
    const app = await engine.app({
      ...tables('a'),
      '2-b.js': migration(`${create('b')} throw new Error(q.sequelize.config.password);`),
    });
    const error = await lockstep.migrate({ url: app.url, cwd: app.dir }).catch((thrown) => thrown);
    expect(error).toBeInstanceOf(engine.isPostgres ? lockstep.MigrationFailedError : lockstep.HalfAppliedError);
    expect(error).toMatchObject({
      exitCode: engine.isPostgres ? 1 : 6,
      applied: ['1-a.js'],
      details: { migration: '2-b.js' },
    });
    expect((await lockstep.status({ url: app.url, cwd: app.dir })).halfApplied).toEqual(
      engine.isPostgres ? [] : ['2-b.js'],
    );
    expect(require('node:util').inspect(error, { depth: null })).not.toContain('marker-');
    await expect(lockstep.undo({ url: app.url, cwd: app.dir, dryrun: true })).rejects.toBeInstanceOf(
      lockstep.InputError,
    );
  });
});

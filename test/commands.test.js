const { cpSync, readFileSync } = require('node:fs');
const { join } = require('node:path');
const { version } = require('../package.json');
const { create, gate, migration, onBothEngines, onPostgres, ROOT, table, tables } = require('./support');

onBothEngines((engine) => {
  test('the example applies, is not applied again, and undoes to nothing', async () => {
    const app = await engine.app();
    cpSync(join(ROOT, 'migrations'), join(app.dir, 'migrations'), { recursive: true });

    const first = await app.run();
    expect(first).toExit(0);
    expect(first.events[0]).toMatchObject({
      event: 'start',
      source: 'the environment',
      target: expect.stringContaining(app.database),
    });
    expect(first.all('migration.applied')[0]).toMatchObject({ index: 1, total: 4, durationMs: expect.any(Number) });
    expect(await app.tables()).toEqual(['customers', 'order_lines', 'orders']);
    expect(await app.history()).toEqual(first.summary.applied);

    expect((await app.run()).summary).toMatchObject({ exitCode: 0, applied: [], reverted: [] });
    expect((await app.run('undo --all')).summary.reverted).toEqual(first.summary.applied.toReversed());
    expect(await app.tables()).toEqual([]);
    expect(await app.history()).toEqual([]);
  });

  test('with nothing pending it loads neither Sequelize, Umzug, the transpiler nor the other driver', async () => {
    const app = await engine.app({ '1-a.ts': table('a') });
    app.write({
      'spy.js': `process.on('exit', () => require('fs').writeFileSync('loaded', Object.keys(require.cache).join('\\n')));`,
    });
    const loadedBy = async () => {
      await app.run('', { NODE_OPTIONS: '--require ./spy.js' });
      const paths = readFileSync(join(app.dir, 'loaded'), 'utf8');
      return ['jiti', 'mysql2', 'sequelize', 'umzug'].filter((name) =>
        new RegExp(`(node_modules|dist)/${name}[./]`).test(paths),
      );
    };
    expect(await loadedBy()).toEqual(expect.arrayContaining(['jiti', 'sequelize', 'umzug']));
    expect(await loadedBy()).toEqual(engine.isPostgres ? [] : ['mysql2']);
  });

  test('up goes in code-unit order, as far as --step or --to says', async () => {
    const app = await engine.app({
      'a.js': table('a'),
      'B.js': table('b'),
      '10.js': table('ten'),
      '9.js': table('nine'),
    });
    expect((await app.run('up --step 1')).summary.applied).toEqual(['10.js']);
    expect((await app.run('up --to B')).summary.applied).toEqual(['9.js', 'B.js']);
    expect((await app.run('up --to B.js')).summary).toMatchObject({ exitCode: 0, applied: [] });
    expect(await app.run('up --to c')).toExit(2);
    expect(await app.tables()).toEqual(['b', 'nine', 'ten']);
  });

  test('undo reverts one by default, and with a target is safe to repeat', async () => {
    const app = await engine.app(tables('a', 'b', 'c', 'd', 'e', 'f'));
    await app.run();
    expect((await app.run('undo')).summary.reverted).toEqual(['6-f.js']);
    const byEnvironment = { MIGRATE_COMMAND: 'undo', MIGRATE_TO: '4-d' };
    expect((await app.run('', byEnvironment)).summary.reverted).toEqual(['5-e.js', '4-d.js']);
    expect((await app.run('', byEnvironment)).summary).toMatchObject({ exitCode: 0, reverted: [] });
    expect((await app.run('undo --name 2-b')).summary.reverted).toEqual(['2-b.js']);
    expect((await app.run('undo --name 2-b')).summary).toMatchObject({ exitCode: 0, reverted: [] });
    expect((await app.run('undo --step 5')).summary.reverted).toEqual(['3-c.js', '1-a.js']);
  });

  test('a dry run and status write nothing and run no migration code', async () => {
    const app = await engine.app({ ...tables('a'), '2-b.js': 'throw new Error("loaded")' });
    expect((await app.run('up --dry-run')).summary).toMatchObject({
      exitCode: 0,
      applied: [],
      planned: ['1-a.js', '2-b.js'],
    });
    expect(await app.run('undo --all --dry-run')).toExit(0);
    expect(await app.run('baseline --to 2-b --dry-run')).toExit(0);
    expect(await app.states()).toEqual({ '1-a.js': 'pending', '2-b.js': 'pending' });
    expect(await app.run('status --check')).toExit(7);
    expect(await app.allTables()).toEqual([]);
    expect(await app.allTables('lockstep')).toEqual([]);
  });

  test('status and a dry run need only SELECT on the history', async () => {
    const app = await engine.app(tables('a', 'b'));
    await app.run('up --step 1');
    const { env } = await app.createReader();
    expect(await app.states(env)).toEqual({ '1-a.js': 'applied', '2-b.js': 'pending' });
    expect((await app.run('undo --dry-run', env)).summary.planned).toEqual(['1-a.js']);
  });

  test('a history that the role cannot read is not taken for an empty one', async () => {
    const app = await engine.app(tables('a'));
    await app.run();
    const { user, env } = await app.createRole();
    await app.query(`GRANT SELECT ON a TO ${user}`);
    expect(await app.run('status', env)).toExit(2);
  });

  test('a mark whose runner is alive shows as running', async () => {
    const app = await engine.app({ '1-a.js': migration(create('a') + gate(), '', 'transaction: false') });
    const runner = app.start();
    await app.reached();
    expect(await app.states()).toEqual({ '1-a.js': 'running' });
    expect(await app.run('status --check')).toExit(7);
    app.open();
    await runner.done;
    expect(await app.run('status --check')).toExit(0);
  });

  test.each(['applied', 'pending'])('resolve records a half-applied migration as %s', async (verdict) => {
    const app = await engine.app({
      '1-a.js': migration(`${create('a')} throw new Error('no')`, '', 'transaction: false'),
      '2-b.js': table('b'),
    });
    expect(await app.run()).toExit(6);
    expect(await app.run('status --check')).toExit(6);
    expect(await app.run('resolve 1-a')).toExit(2);
    expect(await app.run('', { MIGRATE_COMMAND: 'resolve', MIGRATE_NAME: '1-a', MIGRATE_AS: verdict })).toExit(0);
    expect(await app.states()).toEqual({ '1-a.js': verdict, '2-b.js': 'pending' });
    app.add(tables('a'));
    expect((await app.run()).summary.applied).toEqual(verdict === 'applied' ? ['2-b.js'] : ['1-a.js', '2-b.js']);
  });

  test('redo reverts and applies an edited file, and undo --last-run reverts one run', async () => {
    const app = await engine.app(tables('a', 'b', 'c'));
    await app.run('up --step 1');
    await app.run();
    app.add({ '3-c.js': migration(create('d'), `await q.dropTable('c'); await q.dropTable('d');`) });
    expect((await app.run('redo --step 2 --strict')).summary).toMatchObject({
      reverted: ['3-c.js', '2-b.js'],
      applied: ['2-b.js', '3-c.js'],
    });
    expect(await app.tables()).toEqual(['a', 'b', 'd']);
    expect((await app.run('undo --last-run --strict')).summary.reverted).toEqual(['3-c.js', '2-b.js']);
    await app.run('baseline --to 2-b');
    expect(await app.run('undo --last-run')).toExit(5);
  });

  test('baseline records files without running them', async () => {
    const app = await engine.app(tables('a', 'b', 'c'));
    expect(await app.run('baseline')).toExit(2);
    expect((await app.run('baseline --to 2-b')).summary.recorded).toEqual(['1-a.js', '2-b.js']);
    expect((await app.run()).summary.applied).toEqual(['3-c.js']);
    expect(await app.tables()).toEqual(['c']);
  });
});

onPostgres((engine) => {
  test('help and version need no database', async () => {
    const app = await engine.app();
    const text = async (args, env) => (await app.runPlain(args, { DATABASE_URL: '', ...env })).stdout;
    expect(await text('version')).toBe(`${version}\n`);
    expect(await text('', { MIGRATE_COMMAND: 'version' })).toBe(`${version}\n`);
    expect(await text('--help')).toMatch(/undo +Revert[^]*Exit codes/);
    expect(await text('help undo')).toMatch(/--all, MIGRATE_ALL[^]*MIGRATE_LOCK_TIMEOUT\n.*default: 15m/);
    expect(await text('undo --help')).toBe(await text('help:undo'));
    expect(await app.run('help nothing')).toExit(2);
  });

  test('.env.example and the settings page list every variable that help knows', async () => {
    const app = await engine.app();
    const commands = [...(await app.runPlain('help')).stdout.matchAll(/^ {2}([a-z][a-z:]+) {2,}[A-Z]/gm)].map(
      ([, name]) => name,
    );
    const pages = await Promise.all(commands.map((name) => app.runPlain(['help', name])));
    const variables = new Set(pages.flatMap(({ stdout }) => stdout.match(/\b(?:MIGRATE|DB|LOG|DATABASE)_[A-Z_]+/g)));
    expect(variables.size).toBeGreaterThan(45);
    for (const file of ['.env.example', 'docs/reference.md']) {
      const listed = readFileSync(join(ROOT, file), 'utf8').match(/\w+/g);
      expect([...variables].filter((name) => !listed.includes(name))).toEqual([]);
    }
  });

  test('for a person it prints a count, a table and a readable error', async () => {
    const app = await engine.app({ ...tables('a'), '2-b.js': migration(`await sql('SELECT nope FROM a');`) });
    const failed = await app.runPlain('up', { LOG_FORMAT: 'pretty' });
    expect(failed).toExit(1);
    expect(failed.stdout).toMatch(/\[1\/2\] Applied 1-a\.js/);
    expect(failed.stdout).toMatch(
      /Error: 2-b\.js failed.*"nope".*\n +statement: +SELECT nope FROM a\n[^]*2-b\.js:4[^]*what to do: /,
    );
    expect(failed.stdout).not.toContain('command.js');
    const status = await app.runPlain('status', { LOG_FORMAT: 'pretty' });
    expect(status.stdout).toMatch(/STATE +MIGRATION\napplied +1-a\.js.*\npending +2-b\.js\n\n1 applied, 1 pending\n$/);
  });
});

// What a person reads: help, errors and `status`.
const { readFileSync } = require('node:fs');
const { join } = require('node:path');
const { version } = require('../../../package.json');
const { create, migration, onPostgres, ROOT, table, tables } = require('../../support');

const PRETTY = { LOG_FORMAT: 'pretty' };
const tooLong = (text) => text.split('\n').filter((line) => line.length > 80);

onPostgres((engine) => {
  test("help and version need no database, and a command's help has its own options first", async () => {
    const app = await engine.app();
    const text = async (args, env) => (await app.runPlain(args, { DATABASE_URL: '', ...env })).stdout;
    expect(await text('version')).toBe(`${version}\n`);
    expect(await text('', { MIGRATE_COMMAND: 'version' })).toBe(`${version}\n`);
    expect(await text('--help')).toMatch(/Deploy:\n +up +Apply[^]*undo +Revert[^]*Exit codes/);
    const undo = await text('help undo');
    expect(undo).toMatch(/Example:\n {2}lockstep undo --to[^]*--all, MIGRATE_ALL[^]*--env[^]*"lockstep help settings"/);
    expect(undo).not.toMatch(/MIGRATE_LOCK_TIMEOUT|--coffee|--options-path/);
    expect(await text('help settings')).toMatch(/MIGRATE_LOCK_TIMEOUT\n.*default: 15m/);
    expect(await text('undo --help')).toBe(await text('help:undo'));
    expect(await app.run('help nothing')).toExit(2);
  });

  test("a NAME may be the file's path, but not another folder's", async () => {
    const app = await engine.app(tables('a', 'b'));
    expect((await app.run('up --to ./migrations/1-a.js')).summary.applied).toEqual(['1-a.js']);
    expect((await app.run('undo seeders/1-a.js')).error).toMatchObject({ exitCode: 2, remedy: 'Did you mean 1-a.js?' });
    expect((await app.run('undo migrations/1-a.js')).summary.reverted).toEqual(['1-a.js']);
  });

  test('help fits 80 columns, and .env.example and the reference list every variable in it', async () => {
    const app = await engine.app();
    const { stdout: overview } = await app.runPlain('help');
    const commands = [...overview.matchAll(/^ {2}([a-z][a-z:]+) {2,}[A-Z]/gm)].map(([, name]) => name);
    let help = '';
    for (const name of [...commands, 'settings']) help += (await app.runPlain(['help', name])).stdout;
    expect(tooLong(help)).toEqual([]);
    expect(help).not.toContain('--env production');
    const variables = new Set(help.match(/\b(?:MIGRATE|DB|LOG|DATABASE)_[A-Z_]+/g));
    expect(variables.size).toBeGreaterThan(45);
    for (const file of ['.env.example', 'docs/reference/settings.md']) {
      const listed = readFileSync(join(ROOT, file), 'utf8').match(/\w+/g);
      expect([...variables].filter((name) => !listed.includes(name))).toEqual([]);
    }
  });

  test('a run shows a count, and an error its statement and line', async () => {
    const app = await engine.app({ ...tables('a'), '2-b.js': migration(`await sql('SELECT nope FROM a');`) });
    const { code, stdout } = await app.runPlain('up', PRETTY);
    expect([code, tooLong(stdout)]).toEqual([1, []]);
    expect(stdout).toMatch(/\[1\/2\] Applied 1-a\.js/);
    expect(stdout).toMatch(
      /Error: 2-b\.js failed.*"nope".*\n +statement: +SELECT nope FROM a\n[^]* migrations\/2-b\.js:4[^]*what to do: /,
    );
    expect(stdout).not.toContain(join(ROOT, 'dist'));
  });

  test('an error wraps between words, but never inside a command', async () => {
    const name = '20260105090000-a-migration-with-a-rather-long-name.js';
    const app = await engine.app({
      [name]: migration(`${create('a')} await sql('SELECT nope');`, '', 'transaction: false'),
    });
    const { stdout } = await app.runPlain('up', PRETTY);
    expect(tooLong(stdout).flatMap((line) => line.match(/"lockstep.*/) ?? [])).toEqual([
      `"lockstep resolve ${name} --as applied",`,
      `"lockstep resolve ${name} --as pending".`,
    ]);
    expect(tooLong(stdout).filter((line) => !/^ +(?:at: +\S+|"lockstep.*"\S?)$/.test(line))).toEqual([]);
    const status = (await app.runPlain('status', PRETTY)).stdout;
    expect(status).toMatch(/half-applied[^]*committed: CREATE TABLE[^]*what to do: /);
    expect(tooLong(status).filter((line) => !line.includes('"lockstep'))).toEqual([]);
    expect(status).not.toMatch(/\dT\d/);
  });

  test('status has aligned columns, and folds a long run of applied files', async () => {
    const names = Array.from({ length: 15 }, (_, at) => `${10 + at}-${'x'.repeat(at + 1)}.js`);
    const app = await engine.app(Object.fromEntries(names.map((name, at) => [name, table(`t${at}`)])));
    await app.run('up --step 14');
    const rowsOf = async (args) => (await app.runPlain(args, PRETTY)).stdout.split('\n\n')[1].split('\n');
    const [head, folded, ...rows] = await rowsOf('status');
    expect([head, folded]).toEqual([
      'STATE    MIGRATION              STARTED (UTC)     TOOK',
      'applied  … 11 more, which --all shows',
    ]);
    expect(rows.map((row) => row.search(/\d{4}-\d\d-\d\d \d\d:\d\d/))).toEqual([32, 32, 32, -1]);
    expect(rows.at(-1)).toBe(`pending  ${names.at(-1)}`);
    expect(await rowsOf('status --all')).toHaveLength(16);
  });
});

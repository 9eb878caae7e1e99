const { execFileSync } = require('node:child_process');
const { cpSync, readdirSync, readFileSync } = require('node:fs');
const { join } = require('node:path');
const { checkedResult, onBothEngines, ROOT, table, tables } = require('../../support');

const PACKAGES = ['env-var', 'jiti', 'libpg-query', 'mysql2', 'pg', 'pino', 'sequelize', 'umzug'];

test('the build has one script for each source file, and nothing else but their types', () => {
  const filesIn = (folder) => readdirSync(join(ROOT, folder), { recursive: true }).filter((name) => name.includes('.'));
  const expected = filesIn('src').flatMap((name) => ['.js', '.d.ts'].map((ending) => name.replace(/\.ts$/, ending)));
  expect(filesIn('dist').sort()).toEqual(expected.sort());
});

test('Umzug is loaded without its command line, which still works for an application that shares the package', () => {
  const script = `const Umzug = require('./dist/execute/umzug').loadUmzug();
    const isLoaded = () => Object.keys(require.cache).some((path) => path.includes('ts-command-line'));
    const before = isLoaded();
    const cli = new Umzug({ migrations: [], logger: undefined }).getCli();
    console.log(before, isLoaded(), cli instanceof require('umzug').UmzugCLI);`;
  expect(execFileSync(process.execPath, ['-e', script], { cwd: ROOT, encoding: 'utf8' })).toBe('false true true\n');
});

onBothEngines((engine) => {
  const driver = engine.isPostgres ? 'pg' : 'mysql2';

  test('packages come from node_modules, and with nothing pending only those that a look needs', async () => {
    const app = await engine.app({ '1-a.ts': table('a') });
    app.write({
      'spy.js': `process.on('exit', () => require('fs').writeFileSync('loaded', Object.keys(require.cache).join('\\n')));`,
    });
    const loadedBy = async () => {
      expect(await app.runProcess('', { NODE_OPTIONS: '--require ./spy.js' })).toExit(0);
      const paths = readFileSync(join(app.dir, 'loaded'), 'utf8');
      expect(paths).not.toMatch(
        /features\/(tenants|schemas|rollout|dump|drift|preview|squash)|tenant-worker|dist\/schema\/|load-checkpoint/,
      );
      return PACKAGES.filter((name) => paths.includes(`node_modules/${name}/`));
    };
    expect(await loadedBy()).toEqual([
      'env-var',
      'jiti',
      ...(engine.isPostgres ? ['libpg-query'] : []),
      driver,
      'pino',
      'sequelize',
      'umzug',
    ]);
    expect(await loadedBy()).toEqual(['env-var', driver, 'pino']);
  });

  test('a driver that an override has made too old is refused by name', async () => {
    const app = await engine.app(tables('a'));
    for (const name of ['dist', 'package.json']) {
      cpSync(join(ROOT, name), join(app.dir, 'lockstep', name), { recursive: true });
    }
    app.write({ [`lockstep/node_modules/${driver}/package.json`]: { version: '3.9.0' } });
    const result = checkedResult(
      await app.runNode(['lockstep/dist/cli.js'], { NODE_PATH: join(ROOT, 'node_modules') }),
    );
    expect(result).toExit(2);
    expect(result.said).toMatch(new RegExp(`needs ${driver} [\\d.]+ or later, and has 3\\.9\\.0.*"overrides"`));
    expect(await app.allTables()).toEqual([]);
  });
});

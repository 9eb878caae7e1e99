const { linkSync, mkdirSync, rmSync, symlinkSync, truncateSync } = require('node:fs');
const { join } = require('node:path');
const { migration, onPostgres, table, tables } = require('../../support');

const NO_URL = { DATABASE_URL: '' };
const SAVED_AS = {
  'a BOM and CRLF': (text) => `\uFEFF${text.replaceAll('\n', '\r\n')}`,
  'UTF-16LE': (text) => Buffer.from(`\uFEFF${text.replaceAll('\n', '\r\n')}`, 'utf16le'),
  'UTF-16BE with no BOM': (text) => Buffer.from(text, 'utf16le').swap16(),
};

onPostgres((engine) => {
  test.each(Object.keys(SAVED_AS))('files saved with %s give the clean result', async (form) => {
    const app = await engine.app();
    const files = {
      '.env': `# settings\nexport DATABASE_URL="${app.url}"\nMIGRATE_SQL='yes' # both kinds\n`,
      '.sequelizerc': `module.exports = {\n  'migrations-path': 'db',\n};\n`,
      'config/config.json': `{\n  "development": { "migrationStorageTableName": "histoire_é" }\n}\n`,
      'db/1-a.sql': "CREATE TABLE a (word text);\nINSERT INTO a VALUES ('é\n1');\n",
      'db/2-b.js': migration("await sql(`INSERT INTO a VALUES ('é\n2')`);"),
      'db/3-c.ts': "export const up = (q: any) => q.sequelize.query(`INSERT INTO a VALUES ('é\n3')`);\n",
    };
    app.write(Object.fromEntries(Object.entries(files).map(([name, text]) => [name, SAVED_AS[form](text)])));
    expect(await app.run('', NO_URL)).toExit(0);
    expect(await app.values('SELECT word FROM a')).toEqual([form.includes('BE') ? 'é\n1' : 'é\r\n1', 'é\n2', 'é\n3']);
    expect(await app.history('histoire_é')).toHaveLength(3);
  });

  test('a legacy code page is refused where it would change data, and let through in a comment', async () => {
    const app = await engine.app({ '1-a.js': Buffer.from(`// é\n${table('a')}`, 'latin1') });
    expect(await app.run()).toExit(0);
    for (const [name, text] of [
      ['2-b.js', migration(`await sql("SELECT 'é'");`)],
      ['2-b.sql', "\n\n\nSELECT 'é';"],
    ]) {
      app.add({ [name]: Buffer.from(text, 'latin1') });
      expect((await app.run('--sql')).error).toMatchObject({
        exitCode: 2,
        msg: expect.stringContaining('not UTF-8: line 4'),
      });
      app.remove(name);
    }
  });

  test("what is no migration is passed over, and a ConfigMap's links are read", async () => {
    const junk = [
      '1-a.d.ts',
      '1-a.d.cts',
      '1-a.d.mts',
      '1-a.js.map',
      'README.md',
      '.1-a.js',
      '1-a.js~',
      'sub.js/3-c.js',
      'package.json',
    ];
    const app = await engine.app({
      ...Object.fromEntries(junk.map((name) => [name, '{}'])),
      '..2026_01_01/1-a.js': table('a'),
    });
    symlinkSync('..2026_01_01', join(app.dir, 'migrations', '..data'));
    symlinkSync('..data/1-a.js', join(app.dir, 'migrations', '1-a.js'));
    expect((await app.run()).summary.applied).toEqual(['1-a.js']);
    symlinkSync('nowhere', join(app.dir, 'migrations', '2-b.js'));
    expect((await app.run()).error).toMatchObject({ exitCode: 2, msg: expect.stringContaining('2-b.js') });
  });

  test('a file or a folder past the limits is refused', async () => {
    const app = await engine.app(tables('a'));
    truncateSync(join(app.dir, 'migrations', '1-a.js'), 64 * 2 ** 20 + 1);
    expect((await app.run()).error).toMatchObject({ exitCode: 2, msg: expect.stringContaining('limit of 64 MiB') });
    mkdirSync(join(app.dir, 'many'));
    app.write({ empty: '' });
    for (let number = 0; number <= 50_000; number++) {
      linkSync(join(app.dir, 'empty'), join(app.dir, 'many', `${number}.js`));
    }
    expect((await app.run('--dir many')).error).toMatchObject({
      exitCode: 2,
      msg: expect.stringContaining('limit of 50000'),
    });
  });

  test('a folder that is empty or missing is exit 2, and is named', async () => {
    const app = await engine.app();
    const folder = join(app.dir, 'migrations');
    expect((await app.run()).error).toMatchObject({ exitCode: 2, msg: expect.stringContaining(folder) });
    expect(await app.run('', { MIGRATE_ALLOW_EMPTY: 'true' })).toExit(0);
    rmSync(folder, { recursive: true });
    expect((await app.run('', { MIGRATE_ALLOW_EMPTY: 'true' })).error).toMatchObject({
      exitCode: 2,
      msg: expect.stringContaining(folder),
    });
  });
});

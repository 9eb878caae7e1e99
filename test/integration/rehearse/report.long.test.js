const { readFileSync } = require('node:fs');
const { join } = require('node:path');
const { migration, onPostgres, table } = require('../../support');

const send = (...statements) => statements.map((text) => `await sql(${JSON.stringify(text)});`).join(' ');
const both = (up, down, extra) => migration(send(...[up].flat()), down === null ? null : send(...[down].flat()), extra);

onPostgres((engine) => {
  test('findings are grouped by file and rule, and the report has its result first and fits a comment', async () => {
    const range = (count) => Array.from({ length: count }, (_, at) => at);
    const files = range(25).map((at) => [`2-${100 + at}.js`, both(`SELECT ${'"ł", '.repeat(1000)}"ł" FROM a`, [])]);
    const app = await engine.app({
      '1-a.js': both(`CREATE TABLE a ("ł" int, ${range(250).map((at) => `c${at} int`)})`, null),
      ...Object.fromEntries(files),
      '3-c.js': both(`ALTER TABLE a ${range(234).map((at) => `DROP c${at}`)}`, null),
    });
    const { stdout } = await app.runPlain(
      'rehearse --from 1-a --fail-on warning --report report.md --log-format pretty',
    );
    expect(stdout.match(/breaks-running-code/g)).toHaveLength(1);
    expect(stdout).toMatch(/also: +column a\.c\d+, [^]*? and\s+228\s+more/);
    const report = readFileSync(join(app.dir, 'report.md'), 'utf8');
    expect(report).toMatch(/^## Migration rehearsal: failed\n\nRehearsed 26 migrations: 0 errors, 2 warnings/);
    expect(report).toMatch(/The same goes for .* and 226 more[^]*There was no room for/);
    expect(Buffer.byteLength(report)).toBeLessThan(65_000);
  });

  test('--fail-on warning gives exit 8, unless the file accepts the rule', async () => {
    const runWith = async (comment) => {
      const app = await engine.app({ '1-a.sql': `${comment}\nCREATE TABLE a (id int);` });
      const result = await app.run('--report report.md', { MIGRATE_COMMAND: 'rehearse', MIGRATE_FAIL_ON: 'warning' });
      return Object.assign(result, { report: readFileSync(join(app.dir, 'report.md'), 'utf8') });
    };
    expect(await runWith('-- lockstep:accept table-rewrite')).toExit(8);
    const accepted = await runWith('-- lockstep:accept no-undo');
    expect([accepted.code, accepted.all('finding'), accepted.all('finding.accepted').length]).toEqual([0, [], 1]);
    expect(accepted.report).toContain('| no-undo (accepted) |');
  });

  test("the report has a table and the SQL, keeps the user's text as text, and is written when a migration fails", async () => {
    const app = await engine.app({
      '1-a|<b>.js': migration(
        `${send('CREATE TABLE a (id int)', 'CREATE TABLE "\n```\n# x" ()')} await sql('SELECT $1::text FROM a', { bind: [q.sequelize.config.password] });`,
        null,
      ),
      '2-b.js': both('SELECT nope', []),
      '3-c.js': table('c'),
    });
    expect(await app.run('rehearse --report nowhere/report.md')).toExit(2);
    const { code, stdout } = await app.runPlain('rehearse --report report.md --log-format pretty');
    expect(code).toBe(1);
    expect(stdout).toMatch(/\[1\/3\] Rehearsed .*\n +sql: +CREATE TABLE a[^]*Warning: no-undo: .*\n +what to do: /);

    const report = readFileSync(join(app.dir, 'report.md'), 'utf8');
    expect(report).toMatch(
      /^\| 1-a\\\|\\<b\\>\.js \| \d+ ms \| {2}\| no-undo \(warning\) \|\n\| 2-b\.js .* failed \|\n\| 3-c\.js .* not judged \|$/m,
    );
    expect(report).toContain('````sql\n-- up\nCREATE TABLE a (id int);\n');
    expect(report).toContain('SELECT $1::text FROM a;\n````\n');
    expect(report).toContain('SELECT nope;\n-- failed: column "nope" does not exist');
  });
});

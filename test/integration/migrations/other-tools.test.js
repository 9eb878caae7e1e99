// Folders that other tools have made.
const { onBothEngines, onMysql, onPostgres } = require('../../support');
const { BODIES } = require('./mysql-bodies');

const [UP, DOWN] = ['CREATE TABLE a (id int);', 'DROP TABLE a;'];

onBothEngines((engine) => {
  test.each([
    ['dbmate', { '1_a.sql': `--migrate:up\nCREATE TABLE a (id int)\n-- migrate:down transaction:false\n${DOWN}` }],
    [
      'goose',
      { '1_a.sql': `-- +goose Up\n-- +goose StatementBegin\n${UP}\n-- +goose StatementEnd\n-- +goose Down\n${DOWN}` },
    ],
    ['node-pg-migrate', { '1_a.sql': `-- Down Migration\r\n${DOWN}\r\n---- Up Migration\r\n${UP}` }],
    ['a hand-made file', { '1_a.sql': `-- migrate up\n${UP}\n-- migrate down\n${DOWN}` }],
    ['Postgrator', { '001.do.a.sql': UP, '001.undo.drop-a.sql': DOWN }],
    ['Flyway', { 'V1_1__a.sql': UP, 'U1_1__drop_a.sql': DOWN }],
    ['db-migrate', { '001_a_up.sql': UP, '001_a_down.sql': DOWN }],
  ])("%s's up and down parts are told apart", async (_, files) => {
    const app = await engine.app(files);
    expect((await app.run()).summary.applied).toEqual(Object.keys(files).slice(0, 1));
    expect(await app.tables()).toEqual(['a']);
    expect(await app.run('undo')).toExit(0);
    expect(await app.tables()).toEqual([]);
  });

  test('a comment or a name that only sounds like an undo is none', async () => {
    const app = await engine.app({
      '1_add_a.sql': `-- Down migration is not possible.\n${UP}`,
      '1_revert_prices.sql': 'INSERT INTO a VALUES (1)',
    });
    expect(await app.run()).toExit(0);
    expect(await app.count('a')).toBe(1);
  });

  test('a marker in a string is text, and so are its line ends', async () => {
    const text = 'x\r\n-- migrate:down\r\ny\rz';
    const app = await engine.app({
      '1_scale_down.sql': `CREATE TABLE a (word text);\r\nINSERT INTO a VALUES ('${text}');\r\n`,
    });
    expect(await app.run()).toExit(0);
    expect(await app.values('SELECT word FROM a')).toEqual([text]);
  });
});

onPostgres((engine) => {
  test.each([
    [{ '1_a.sql': `${UP}\n-- Rollback:\n${DOWN}` }, /line 2 may begin an undo/],
    [{ '1_a.sql': `-- +goose Up\n-- +goose ENVSUB ON\n${UP}` }, /variables/],
    [{ '1_a.sql': `${UP}\n\\connect other\n` }, /line 2 has \\connect/],
    [{ 'V1__a.sql': UP, 'R__views.sql': 'SELECT 1' }, /repeatable/],
    [{ '1_a.sql': `${UP}\n-- Down migration: drop it\n${DOWN}` }, /may begin an undo/],
    [{ 'V1__a.sql': "SELECT '${env}'" }, /placeholder/],
    [{ '001.do.sql': UP, '002.undo.sql': DOWN }, /002\.undo\.sql.*named like an undo/],
    [{ '1_a.sql': Buffer.from(`INSERT INTO a VALUES (_binary '\xff');`, 'latin1') }, /--hex-blob/],
  ])('%j is refused with the cause', async (files, said) => {
    const app = await engine.app(files);
    const result = await app.run();
    expect(result).toExit(2);
    expect(result.said).toMatch(said);
    expect(await app.allTables()).toEqual([]);
  });

  test('what only looks like a migration, is empty, or sorts oddly is named in a warning', async () => {
    const app = await engine.app({ '2_x.sql': '', '10_y.sql': UP, '3_b.SQL': DOWN, '4_c/up.sql': DOWN, '5_d.go': '' });
    const result = await app.run();
    expect(result.summary.applied).toEqual(['10_y.sql', '2_x.sql']);
    expect(result.events.filter(({ level }) => level === 'warn')).toMatchObject([
      { event: 'files.passed-over', files: ['3_b.SQL', '4_c/', '5_d.go'] },
      { event: 'files.order', migrations: ['10_y.sql', '2_x.sql'] },
      { event: 'file.empty', migration: '2_x.sql' },
    ]);
  });

  test('a tsconfig whose base is not installed still gives its paths', async () => {
    const app = await engine.app({
      '1-a.ts': `import { name } from '@lib/name';\nexport const up = (q: any, S: any) => q.createTable(name, { id: S.INTEGER });`,
    });
    app.write({
      'lib/name.ts': `export const name: string = 'a';`,
      'tsconfig.json':
        '{ // ours\n "extends": "@tsconfig/absent/tsconfig.json", "compilerOptions": { "paths": { "@lib/*": ["./lib/*"], }, }, }',
    });
    expect(await app.run()).toExit(0);
    expect(await app.tables()).toEqual(['a']);
  });
});

onMysql((engine) => {
  test('bodies need no DELIMITER, whatever their columns are called', async () => {
    const app = await engine.app({ '1-a.sql': `${BODIES} CALL p();` });
    expect(await app.run()).toExit(0);
    expect(await app.query('SELECT id, end FROM a')).toEqual([
      { id: 1, end: 5 },
      { id: 5, end: 6 },
    ]);
  });

  test('a body in dollar quotes is sent whole', async () => {
    const text = 'CREATE FUNCTION f() RETURNS int LANGUAGE JAVASCRIPT AS $$ let a = 1; return a; $$';
    const app = await engine.app({ '1-a.sql': `${text};` });
    // Few servers can run it.
    expect((await app.run('--debug')).all('sql')[0].msg).toBe(text);
  });
});

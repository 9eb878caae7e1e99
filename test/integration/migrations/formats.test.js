const { onBothEngines, onMysql, onPostgres, table, tables } = require('../../support');
const { seededRandom } = require('../../support/random');

const steps = (name, parameter = 'q') => ({
  up: `(${parameter}) => q.createTable('${name}', { id: DataTypes.INTEGER })`,
  down: `(${parameter}) => q.dropTable('${name}')`,
});
const named = (name, parameter) => {
  const { up, down } = steps(name, parameter);
  return `export const up = ${up};\nexport const down = ${down};\n`;
};
const object = (name, parameter) => `{ up: ${steps(name, parameter).up}, down: ${steps(name, parameter).down} }`;
const IMPORT = `import { DataTypes } from 'sequelize';\n`;
const TYPED = `import { DataTypes, QueryInterface } from 'sequelize';\n`;
const REQUIRE = `const { DataTypes } = require('sequelize');\n`;

onBothEngines((engine) => {
  test('every kind of script runs up and down, with no node_modules near it', async () => {
    const files = {
      'a.js': `${REQUIRE}module.exports = ${object('a')};`,
      'b.cjs': `${REQUIRE}exports.default = ${object('b')};`,
      'c.mjs': `${IMPORT}await Promise.resolve(import.meta.url);\n${named('c')}`,
      'd.mjs': `import Sequelize from 'sequelize';\nconst { DataTypes } = Sequelize;\nexport default ${object('d')};`,
      'e.js': IMPORT + named('e'),
      'f.ts': `${TYPED}module.exports = ${object('f', 'q: QueryInterface')};`,
      'g.cts': `import Sequelize = require('sequelize');\nconst { DataTypes } = Sequelize;\nexport = ${object('g', 'q: Sequelize.QueryInterface')};`,
      'h.mts': `${TYPED}export default ${object('h', 'q: QueryInterface')};`,
      'i.ts': `${IMPORT}import { Migration } from '../not-there';\n${named('i', '{ context: q }: Migration')}`,
      'j.mjs': IMPORT + named('j', '{ context: { queryInterface: q, sequelize } }'),
      'k.js': `let DataTypes;\nconst steps = ${object('k')};\nmodule.exports = { ...steps, async up(q) { ({ DataTypes } = await import('sequelize')); await steps.up(q); } };`,
      'l.coffee': `module.exports =\n  up: (q, S) -> q.createTable 'l', id: S.INTEGER\n  down: (q) -> q.dropTable 'l'\n`,
    };
    const app = await engine.app(files);
    const result = await app.run('--coffee');
    expect(result.summary).toMatchObject({ exitCode: 0, applied: Object.keys(files) });
    expect(result.all('migration.applied').every(({ atomic }) => atomic)).toBe(engine.isPostgres);
    expect((await app.tables()).join('')).toBe('abcdefghijkl');
    expect(await app.run('undo --all --coffee')).toExit(0);
    expect(await app.tables()).toEqual([]);
  });

  test('SQL files run alone or in pairs, and a failure gives the line', async () => {
    const app = await engine.app({
      '1-a.sql': "-- a table; of words\nCREATE TABLE a (word VARCHAR(20));\n/* ; */ INSERT INTO a VALUES ('x;:y?$1$$')",
      '2-b.up.sql': 'CREATE TABLE b (id int);;\n',
      '2-b.down.sql': 'DROP TABLE b;\n-- done',
      '3-c.sql': 'SELECT 1;\n\nSELECT * FROM nowhere;',
    });
    const result = await app.run();
    expect(result.error).toMatchObject({
      exitCode: 1,
      statement: 'SELECT * FROM nowhere',
      stack: expect.stringContaining('3-c.sql:3'),
    });
    expect(await app.values('SELECT word FROM a')).toEqual(['x;:y?$1$$']);
    expect((await app.run('undo')).summary.reverted).toEqual(['2-b.up.sql']);
    expect(await app.run('undo')).toExit(5);
    expect(await app.tables()).toEqual(['a']);
  });

  test('any text survives in a SQL file, among any comments', async () => {
    const random = seededRandom();
    const pieces = [
      ';',
      "'",
      '"',
      '`',
      '\\',
      '--',
      '-- ',
      '#',
      '/*',
      '*/',
      '$$',
      '$x$',
      '\n',
      '(',
      'BEGIN ',
      'END',
      'DELIMITER //',
      'é',
      ' ',
    ];
    const noise = () => Array.from({ length: random(8) }, () => pieces[random(pieces.length)]).join('');
    const escaped = (text, quote) =>
      quote + text.replaceAll('\\', '\\\\').replaceAll(quote, random(2) ? `\\${quote}` : quote + quote) + quote;
    const literals = engine.isPostgres
      ? [(text) => `'${text.replaceAll("'", "''")}'`, (text) => `E${escaped(text, "'")}`, (text) => `$q$${text}$q$`]
      : [(text) => escaped(text, "'"), (text) => escaped(text, '"')];
    const comment = () =>
      [`-- ${noise().replaceAll('\n', '')}\n`, `/* ${noise().replaceAll('*', '')} */`, '\n'][random(3)];
    const texts = Array.from({ length: 300 }, noise);
    const inserts = texts.map(
      (text, id) => `${comment()}INSERT INTO a VALUES (${id}, ${comment()}${literals[random(literals.length)](text)});`,
    );

    const app = await engine.app({ '1-a.sql': `CREATE TABLE a (id int, word text);${inserts.join('')}` });
    const result = await app.run('--debug');
    expect(await app.values('SELECT word FROM a ORDER BY id')).toEqual(texts);
    expect(result.all('sql')).toHaveLength(301);
  });
});

onPostgres((engine) => {
  test('function bodies, and the no-transaction comment', async () => {
    const app = await engine.app({
      '1-a.sql': `CREATE TABLE a (id int);
        CREATE FUNCTION f() RETURNS int LANGUAGE plpgsql AS $body$ BEGIN RETURN 1; END; $body$;
        CREATE FUNCTION g(n int) RETURNS int LANGUAGE sql BEGIN ATOMIC SELECT 0; SELECT CASE WHEN n > 0 THEN 2 END; END;
        CREATE RULE r AS ON DELETE TO a DO INSTEAD (SELECT 1; NOTIFY a);
        INSERT INTO a VALUES (f() + g(1));`,
      '2-b.sql': '-- lockstep:no-transaction\nINSERT INTO a VALUES (4);\nSELECT 1 / 0;',
    });
    const result = await app.run('--debug');
    expect(result).toExit(6);
    expect(result.all('sql')).toHaveLength(7);
    expect(await app.values('SELECT id FROM a')).toEqual([3, 4]);
  });

  test('TypeScript has enums, relative imports and path aliases, and a stack trace points at the source line', async () => {
    const app = await engine.app({
      '1-a.ts': `import { QueryInterface } from 'sequelize';
        import { Kind, column } from '../lib/kinds.js';
        import { name } from '@lib/name';
        interface Unused { a: string }
        const enum Local { Size = 7 }
        export async function up(q: QueryInterface): Promise<void> {
          await q.createTable(name, { kind: column(Kind.Big, Local.Size) });
        }`,
      '2-b.ts': `type A = {\n  a: string;\n};\nenum B {\n  b,\n}\nexport async function up(): Promise<void> {\n  throw new Error('boom' + B.b);\n}`,
    });
    app.write({
      'tsconfig.json': { compilerOptions: { baseUrl: '.', paths: { '@lib/*': ['lib/*'] } } },
      'lib/name.ts': `export const name = 'a' as const;`,
      'lib/kinds.ts': `import { DataTypes } from 'sequelize';\nexport enum Kind { Big = 'big' }\nexport const column = (defaultValue: Kind, size: number) => ({ type: DataTypes.STRING(size), defaultValue });`,
    });
    const result = await app.run('', { TMPDIR: '/nonexistent' });
    expect(result.summary.applied).toEqual(['1-a.ts']);
    expect(result.error.stack).toContain('2-b.ts:8:');
    expect(await app.values('INSERT INTO a DEFAULT VALUES RETURNING kind')).toEqual(['big']);
  });

  test('in a mixed folder MIGRATE_SQL decides, and the db: spellings take only what sequelize-cli takes', async () => {
    const app = await engine.app({
      ...tables('a'),
      '2-b.sql': 'CREATE TABLE b (id int);',
      '3-c.mjs': IMPORT + named('c'),
    });
    expect((await app.run()).error).toMatchObject({ exitCode: 2, remedy: expect.stringContaining('MIGRATE_SQL') });
    const theirs = await app.run('db:migrate', { MIGRATE_SQL: 'true' });
    expect([theirs.summary.applied, theirs.all('files.passed-over')[0].files]).toEqual([
      ['1-a.js'],
      ['2-b.sql', '3-c.mjs'],
    ]);
    expect((await app.run('', { MIGRATE_SQL: 'false' })).summary.applied).toEqual(['3-c.mjs']);
    expect((await app.run('', { MIGRATE_SQL: 'true' })).summary.applied).toEqual(['2-b.sql']);
  });

  test.each([
    ['2-b.js', 'module.exports = { helper: 1 };', /exports no function "up"/],
    ['2-b.js', `require('not-installed');`, /Cannot find module 'not-installed'/],
    ['2-b.js', `module.exports = { up() {}, transaction: 'false' };`, /neither true nor false/],
    ['2-b.ts', 'export const up = (: string) => {};', /2-b\.ts:1/],
    ['2-b.down.sql', '', /has no 2-b\.up\.sql/],
  ])('%s with %j is refused before anything runs', async (name, text, said) => {
    const app = await engine.app({ '1-a.js': table('a'), [name]: text });
    const result = await app.run('--sql');
    expect(result).toExit(2);
    expect(result.said).toMatch(said);
    expect(await app.allTables()).toEqual([]);
  });
});

onMysql((engine) => {
  test('routine bodies, with DELIMITER and without', async () => {
    const app = await engine.app({
      '1-a.sql': `CREATE TABLE a (id int); # a comment; here
/*!40101 SET @old = 1 */;
DELIMITER $$
CREATE PROCEDURE p(n int) BEGIN IF n > 0 THEN INSERT INTO a VALUES (n); END IF; END$$
DELIMITER ;
CREATE TABLE event (begin int, end int);
CREATE DEFINER = CURRENT_USER TRIGGER t BEFORE INSERT ON a FOR EACH ROW
BEGIN
  CASE NEW.id WHEN 1 THEN SET NEW.id = CASE WHEN true THEN 10 END; ELSE BEGIN END; END CASE;
  UPDATE event SET end = 1;
  IF NEW.id = 2 THEN SET NEW.id = 20; END IF;
END;
CALL p(@old); CALL p(2);`,
    });
    expect(await app.run()).toExit(0);
    expect(await app.values('SELECT id FROM a')).toEqual([10, 20]);
  });
});

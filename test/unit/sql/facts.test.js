const { analyze: analyzeMysql } = require('../../../dist/dialects/mysql/analysis');
const { loadAnalysis } = require('../../../dist/dialects/postgres/analysis');
const { QueryParser } = require('../../../dist/sql/query-parser');

const parsers = { mysql: new QueryParser('mysql', analyzeMysql) };
beforeAll(async () => {
  parsers.postgres = new QueryParser('postgres', await loadAnalysis(['now', 'bit_length', 'current_setting']));
});

const factsOf = (dialect, sql) => parsers[dialect].parse(sql)[0].facts;
const names = (tables) => [...new Set(tables.map(({ schema, name }) => (schema ? `${schema}.${name}` : name)))].sort();
const onBoth = (rows) => ['postgres', 'mysql'].flatMap((dialect) => rows.map((row) => [dialect, ...row]));
const block = (body) => `DO $$ BEGIN ${body} END $$`;

test.each([
  ['SELECT count(*) FROM a', ['read']],
  ["SELECT 'DELETE FROM a' /* INSERT */", ['read']],
  ['SELECT id FROM a FOR UPDATE', ['read']],
  ['SELECT bit_length(a) FROM a', ['read']],
  ['SELECT grant_access(1)', ['rows']],
  ["SELECT audit.format('x')", ['rows']],
  ['WITH gone AS (DELETE FROM a RETURNING id) SELECT * FROM gone', ['rows']],
  ['insert into a values (1)', ['rows']],
  ['ALTER TABLE a ADD n int', ['schema']],
  ['CREATE TABLE b AS SELECT * FROM a', ['other']],
  ['SELECT * INTO b FROM a', ['other']],
  [block('COMMIT;'), ['other']],
  [block("RAISE NOTICE '-- start'; ALTER TABLE a ADD n int;"), ['schema']],
  [block("IF EXISTS (SELECT FROM a) THEN RAISE 'in use'; END IF;"), ['read']],
  [block("EXECUTE 'SELECT 1';"), ['other']],
  ['DO $$ DECLARE n int; BEGIN n := f(); END $$', ['rows']],
  ["DO LANGUAGE plperl 'return 1'", ['other']],
  ['SET search_path = shop', ['setting']],
  ["SELECT pg_catalog.set_config('search_path', '', false)", ['setting']],
  ['ROLLBACK TO SAVEPOINT s', ['savepoint']],
  ['nonsense', ['other']],
  ['-- nothing', ['read']],
  ['SET lock_timeout = 0; ALTER TABLE a ADD n int', ['schema']],
  ['ALTER TABLE a ADD n int; UPDATE a SET n = 1', ['other']],
  ['BEGIN; UPDATE a SET n = 1; COMMIT; SELECT 1', ['begin', 'rows', 'commit', 'read']],
])('on PostgreSQL, %s is sent as %j', (sql, kinds) => {
  expect(parsers.postgres.parse(sql).map(({ facts }) => facts.kind)).toEqual(kinds);
});

test.each([
  ['SHOW CREATE TABLE a', 'read'],
  ['SELECT OCTET_LENGTH(n) FROM a', 'read'],
  ["SELECT audit.format('x')", 'rows'],
  ['REPLACE INTO a VALUES (1)', 'rows'],
  ['WITH one AS (SELECT 1 AS id) UPDATE a JOIN one USING (id) SET n = 1', 'rows'],
  ['START TRANSACTION', 'begin'],
  ['BEGIN NOT ATOMIC SELECT 1; END', 'other'],
  ['SET @n = 1', 'setting'],
  ['SET GLOBAL read_only = 1', 'other'],
  ['/*!40101 SET NAMES utf8 */', 'setting'],
  ['START TRANSACTION; UPDATE a SET n = 1; COMMIT', 'other'],
])('on MySQL, %s is one query of the kind %s', (sql, kind) => {
  expect(parsers.mysql.parse(sql)).toMatchObject([{ facts: { kind }, text: sql }]);
});

test.each([
  'CREATE TABLE a (id serial PRIMARY KEY, at timestamptz DEFAULT now(), b int REFERENCES b, u uuid DEFAULT gen_random_uuid())',
  'ALTER TABLE a ADD lock_timeout int, ALTER at SET DEFAULT CURRENT_TIMESTAMP',
  'ALTER TABLE a ALTER n DROP NOT NULL; ALTER TABLE a ALTER n TYPE text',
  'ALTER TABLE a RENAME n TO m',
  'CREATE UNIQUE INDEX i ON a (lower(name))',
  'CREATE OR REPLACE VIEW v AS SELECT id FROM a',
  "COMMENT ON COLUMN a.n IS 'COMMIT'",
  'DROP TRIGGER t ON a',
  'DROP TYPE IF EXISTS mood',
  "CREATE FUNCTION f() RETURNS int LANGUAGE sql AS 'SELECT g()'",
  `DO 'BEGIN CREATE TYPE "e" AS ENUM(''a''); EXCEPTION WHEN duplicate_object THEN null; END'; ALTER TABLE a ADD e e`,
  'SELECT count(*) FROM information_schema.columns, pg_class',
  'INSERT INTO a VALUES (1, $1) RETURNING id',
])('%s is listed', (sql) => {
  expect(factsOf('postgres', sql).unlisted).toBeUndefined();
});

test.each([
  'UPDATE a SET n = 1',
  'INSERT INTO a SELECT 1',
  'INSERT INTO a VALUES (now())',
  'CREATE VIEW v AS SELECT CURRENT_DATE',
  'CREATE TEMP TABLE a (id int)',
  'CREATE TABLE a1 PARTITION OF a DEFAULT',
  'ALTER TABLE a ATTACH PARTITION a1 DEFAULT',
  'ALTER TABLE a ADD n int DEFAULT f()',
  "ALTER TYPE mood ADD VALUE 'glad'",
  'ALTER SEQUENCE s RESTART',
  'DROP TYPE mood CASCADE',
  'GRANT SELECT ON a TO reader',
  'TRUNCATE a',
  'SELECT * FROM pg_stat_activity',
  "SELECT current_setting('statement_timeout')",
  block('CREATE TYPE e AS ENUM (); DELETE FROM a; EXCEPTION WHEN duplicate_object THEN NULL;'),
  'CALL p()',
  'nonsense',
])('%s is not listed', (sql) => {
  expect(factsOf('postgres', sql).unlisted).toMatch(/^it /);
});

test.each([
  ...onBoth([
    ['INSERT INTO t_new (id, n) SELECT id, n FROM t JOIN s.u ON true', ['s.u', 't'], ['t_new']],
    ['INSERT INTO t (id) VALUES (1), (2)', [], ['t']],
    ['UPDATE t SET n = (SELECT max(n) FROM u, w) WHERE id IN (1, 2)', ['t', 'u', 'w'], ['t']],
    ['DELETE FROM t WHERE id = 1', ['t'], ['t']],
    ["SELECT 'FROM x' FROM pg_merchants FOR UPDATE", ['pg_merchants'], []],
    ['SELECT table_name FROM information_schema.tables', [], []],
  ]),
  ['postgres', 'WITH t AS (SELECT * FROM t), u AS (SELECT 1) SELECT * FROM t, u', ['t'], []],
  ['postgres', block('FOR i IN 1..2 LOOP INSERT INTO t SELECT * FROM u; END LOOP;'), ['u'], ['t']],
  ['mysql', 'UPDATE `a b` x, u SET x.n = u.n', ['a b', 'u'], ['a b', 'u']],
  ['mysql', 'INSERT IGNORE t SET n = 1 ON DUPLICATE KEY UPDATE n = 2', [], ['t']],
])('on %s, %s reads %j and writes %j', (dialect, sql, reads, writes) => {
  const facts = factsOf(dialect, sql);
  expect([names(facts.reads), names(facts.writes)]).toEqual([reads, writes]);
});

test.each([
  ...onBoth([
    ['DROP TABLE IF EXISTS a, b', ['a', 'b'], ['a', 'b']],
    ['TRUNCATE a', ['a'], ['a']],
    ['ALTER TABLE a RENAME TO b', ['a'], ['a']],
    ['ALTER TABLE a DROP COLUMN n, ADD m decimal(5, 2)', ['a'], ['a.n']],
    ['ALTER TABLE a RENAME COLUMN n TO m', ['a'], ['a.n']],
    ['CREATE TABLE a (id int, FOREIGN KEY (id) REFERENCES b (id))', ['b'], []],
    ['CREATE UNIQUE INDEX i ON a (n)', ['a'], []],
    ['DROP SCHEMA old', [], ['*']],
  ]),
  ['postgres', 'ALTER TABLE a ALTER n TYPE text USING m, ALTER k TYPE text USING k::text', ['a'], ['a.n']],
  ['postgres', 'ALTER TABLE a ALTER n TYPE text USING NULL, ALTER k TYPE text', ['a'], ['a.n']],
  ['mysql', 'ALTER TABLE a DROP FOREIGN KEY k', ['*', 'a'], []],
  ['mysql', 'CREATE OR REPLACE ALGORITHM = MERGE VIEW v AS SELECT 1', ['*'], []],
  ['mysql', 'ALTER TABLE a ADD view int', ['a'], []],
  ['mysql', 'RENAME TABLE t TO t_old, t_new TO t', ['t', 't_new'], ['t', 't_new']],
  ['mysql', 'ALTER TABLE `a` CHANGE `n` `m` int, CHANGE k k int, DROP INDEX i, DROP `key`', ['a'], ['a.n', 'a.key']],
  ['mysql', 'CREATE DEFINER = `me`@`%` TRIGGER t AFTER INSERT ON a FOR EACH ROW DELETE FROM b', ['a'], []],
])('on %s, %s locks %j and removes %j', (dialect, sql, locked, removed) => {
  const { locks, removes } = factsOf(dialect, sql);
  expect(names(locks.map(({ table }) => table))).toEqual(locked);
  expect(removes.map(({ table, column }) => (column ? `${table}.${column}` : table))).toEqual(removed);
});

test.each([
  ...onBoth([
    ['INSERT INTO a VALUES (1)', true],
    ['INSERT INTO a SELECT * FROM b', true],
    ['UPDATE a SET n = NULL', true],
    ['CREATE TABLE a AS SELECT * FROM b', true],
    ['ALTER TABLE a ADD n int, DROP m; CREATE INDEX i ON a (n)', true],
    ['DROP TABLE a', true],
    ['DELETE FROM a WHERE id = 1', false],
    ['CREATE INDEX i ON a (n); DELETE FROM a', false],
    ['CALL tidy()', false],
  ]),
  ['postgres', 'CREATE INDEX CONCURRENTLY i ON a (n)', true],
  ['postgres', "ALTER TYPE kind ADD VALUE 'refund'", true],
  ['postgres', 'INSERT INTO a VALUES (1) ON CONFLICT DO NOTHING', true],
  ['postgres', 'INSERT INTO a VALUES (1) ON CONFLICT (id) DO UPDATE SET n = 1', false],
  ['postgres', 'WITH gone AS (DELETE FROM a RETURNING *) INSERT INTO b SELECT * FROM gone', false],
  ['postgres', 'ALTER TABLE a DETACH PARTITION a_old', false],
  ['postgres', 'DO $$ BEGIN DELETE FROM a; END $$', false],
  ['mysql', 'INSERT INTO a VALUES (1) ON DUPLICATE KEY UPDATE n = 1', false],
  ['mysql', 'REPLACE INTO a VALUES (1)', false],
  ['mysql', 'ALTER TABLE a EXCHANGE PARTITION p WITH TABLE b', false],
  ['mysql', 'ALTER IGNORE TABLE a ADD UNIQUE (n)', false],
])('on %s, that %s takes away no more than it names is known: %s', (dialect, sql, isKnown) => {
  expect(Boolean(factsOf(dialect, sql).keepsOtherValues)).toBe(isKnown);
});

test.each(onBoth([["UPDATE a SET autocommit = 1 WHERE id = 1 AND chain = 'eth'"]]))(
  'on %s, %s stays in a transaction',
  (dialect, sql) => expect(factsOf(dialect, sql).outside).toBeUndefined(),
);

test('statements that differ only in their values share their facts, but blocks and settings do not', () => {
  const [first, second] = ["UPDATE a SET n = 1, m = 'x'", "UPDATE a SET n = 2, m = 'y'"];
  expect(factsOf('postgres', first)).toBe(factsOf('postgres', second));
  expect(
    [block('DELETE FROM a;'), block('DELETE FROM b;')].map((sql) => names(factsOf('postgres', sql).writes)),
  ).toEqual([['a'], ['b']]);
});

test.each(['postgres', 'mysql'])(
  'on %s, a huge INSERT is known by its start, unless it has a subquery',
  async (dialect) => {
    const rows = "(1, 'text'),".repeat(200_000);
    const [[plain], [other]] = await Promise.all(
      ['(2, NULL)', '(2, (SELECT n FROM b))'].map((last) =>
        parsers[dialect].parseLong(`INSERT INTO a VALUES ${rows}${last}`),
      ),
    );
    expect(plain.facts).toMatchObject({ onlyAddsRows: true, writes: [{ name: 'a' }] });
    expect(other.facts).toMatchObject({ kind: 'other', isOpaque: true });
  },
);

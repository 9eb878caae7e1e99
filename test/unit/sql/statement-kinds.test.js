const { parseQuery } = require('../../../dist/sql/statement');

test.each([
  ['SELECT count(*) FROM a', ['read']],
  ["SELECT 'DELETE FROM a' /* INSERT */", ['read']],
  ['SELECT id FROM a FOR UPDATE', ['read']],
  ['SELECT grant_access(1)', ['rows']],
  ['WITH gone AS (DELETE FROM a RETURNING id) SELECT * FROM gone', ['rows']],
  ['insert into a values (1)', ['rows']],
  ['ALTER TABLE a ADD n int', ['schema']],
  ['CREATE TABLE b AS SELECT * FROM a', ['other']],
  ['DO $$ BEGIN COMMIT; END $$', ['other']],
  ['SET search_path = shop', ['setting']],
  ['ROLLBACK TO SAVEPOINT s', ['savepoint']],
  ['SET lock_timeout = 0; ALTER TABLE a ADD n int', ['schema']],
  ['ALTER TABLE a ADD n int; UPDATE a SET n = 1', ['other']],
  ['BEGIN; UPDATE a SET n = 1; COMMIT; SELECT 1', ['begin', 'rows', 'commit', 'read']],
])('on PostgreSQL, %s is sent as %j', (sql, kinds) => {
  expect(parseQuery(sql, 'postgres').map(({ kind }) => kind)).toEqual(kinds);
});

test.each([
  ['SHOW CREATE TABLE a', 'read'],
  ['REPLACE INTO a VALUES (1)', 'rows'],
  ['START TRANSACTION', 'begin'],
  ['BEGIN NOT ATOMIC SELECT 1; END', 'other'],
  ['SET @n = 1', 'setting'],
  ['SET GLOBAL read_only = 1', 'other'],
  ['/*!40101 SET NAMES utf8 */', 'setting'],
  ['START TRANSACTION; UPDATE a SET n = 1; COMMIT', 'other'],
])('on MySQL, %s is one query of the kind %s', (sql, kind) => {
  expect(parseQuery(sql, 'mysql')).toMatchObject([{ kind, text: sql }]);
});

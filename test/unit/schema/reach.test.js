const { reachOf } = require('../../../dist/schema/reach');

const around = (dialect, isShared = true) => ({
  dialect,
  own: 'scratch',
  databases: new Set(dialect === 'mysql' ? ['shop', 'users'] : []),
  isShared,
});

test.each([
  ['mysql', 'ALTER TABLE `Shop`.orders ADD shop int', 'use the database shop'],
  ['mysql', 'SELECT shop.total(1)', 'use the database shop'],
  ['mysql', 'GRANT SELECT ON shop.* TO reader', 'use the database shop'],
  ['mysql', 'SELECT 1; USE shop', 'use the database shop'],
  ['mysql', 'DROP SCHEMA IF EXISTS other', 'drop the database other'],
  ['mysql', 'SET GLOBAL sql_mode = ""', 'change the whole server, with SET GLOBAL'],
  ['mysql', 'SELECT users.id FROM users', undefined],
  ['mysql', 'ALTER DATABASE CHARACTER SET utf8mb4', undefined],
  ['mysql', `INSERT INTO rights VALUES ('create user', 'shop.orders')`, undefined],
  ['postgres', 'ALTER DATABASE shop SET search_path = a', 'alter the database shop'],
  [
    'postgres',
    'DO $x$ BEGIN IF true THEN ALTER ROLE app NOLOGIN; END IF; END $x$',
    'change the whole server, with ALTER ROLE',
  ],
  ['postgres', 'ALTER DATABASE "scratch" SET timezone = 0', undefined],
  ['postgres', 'ALTER TABLE users DROP role, ALTER "group" TYPE text', undefined],
  ['postgres', 'CREATE SCHEMA shop; CREATE USER MAPPING FOR a SERVER b', undefined],
])('on %s, %s', (dialect, sql, reach) => {
  expect(reachOf(sql, around(dialect))).toBe(reach);
});

test('a server that is only for scratch databases may be given roles', () => {
  expect(reachOf('CREATE ROLE reader', around('postgres', false))).toBeUndefined();
});

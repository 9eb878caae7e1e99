const { maskSql } = require('../../../dist/sql/mask');

test.each([
  ['postgres', "INSERT INTO a VALUES (1, 'it''s', E'\\'')", "INSERT INTO a VALUES (***, '***', '***')"],
  ['postgres', 'UPDATE "a" SET n = $x$value$x$', `UPDATE "a" SET n = '***'`],
  ['postgres', "DO $$ BEGIN DELETE FROM a WHERE n = 'x'; END $$", "DO $$ BEGIN DELETE FROM a WHERE n = '***'; END $$"],
  ['postgres', "ALTER ROLE shop PASSWORD 'value'", "ALTER ROLE shop PASSWORD '***'"],
  ['postgres', "INSERT INTO a VALUES ('O'Brien', 'next row')", "INSERT INTO a VALUES ('***' ..."],
  ['postgres', "CREATE TYPE mood AS ENUM ('glad')", "CREATE TYPE mood AS ENUM ('glad')"],
  ['postgres', "INSERT INTO a VALUES ('it's', 'next row')", "INSERT INTO a VALUES ('***' ..."],
  ['postgres', 'ALTER TABLE t2 ADD n numeric(10, 2) DEFAULT 1.5e3', 'ALTER TABLE t2 ADD n numeric(10, 2) DEFAULT ***'],
  ['postgres', "SELECT setval('a_id_seq', 7), 'a'::regclass, $1", "SELECT setval('a_id_seq', ***), 'a'::regclass, $1"],
  ['postgres', "SET app.api_key = 'value' -- value", "SET app.api_key = '***'"],
  ['postgres', 'DO $$ return "value"; $$ LANGUAGE plv8', "DO '***' LANGUAGE plv8"],
  ['mysql', "ALTER TABLE a ADD e ENUM('x', 'y') DEFAULT 'x'", "ALTER TABLE a ADD e ENUM('x', 'y') DEFAULT '***'"],
  ['mysql', "SELECT 0xBEEF, X'BEEF' # value", "SELECT ***, X'***'"],
  ['mysql', 'REPLACE INTO `a` VALUES ("value")', "REPLACE INTO `a` VALUES ('***')"],
  ['mysql', "CREATE USER shop IDENTIFIED BY 'value'", "CREATE USER shop IDENTIFIED BY '***'"],
])('on %s, %s is shown as %s', (dialect, sql, shown) => {
  expect(maskSql(sql, dialect)).toBe(shown);
});

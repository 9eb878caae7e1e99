const { maskSql } = require('../../../dist/sql/mask');

test.each([
  ['postgres', "INSERT INTO a VALUES (1, 'it''s', E'\\'')", "INSERT INTO a VALUES (1, '***', '***')"],
  ['postgres', 'UPDATE "a" SET n = $x$value$x$', `UPDATE "a" SET n = '***'`],
  ['postgres', "DO $$ BEGIN DELETE FROM a WHERE n = 'x'; END $$", "DO $$ BEGIN DELETE FROM a WHERE n = '***'; END $$"],
  ['postgres', "ALTER ROLE shop PASSWORD 'value'", "ALTER ROLE shop PASSWORD '***'"],
  ['postgres', "INSERT INTO a VALUES ('O'Brien', 'next row')", "INSERT INTO a VALUES ('***' ..."],
  ['postgres', "CREATE TYPE mood AS ENUM ('glad')", "CREATE TYPE mood AS ENUM ('glad')"],
  ['mysql', 'REPLACE INTO `a` VALUES ("value")', "REPLACE INTO `a` VALUES ('***')"],
  ['mysql', "CREATE USER shop IDENTIFIED BY 'value'", "CREATE USER shop IDENTIFIED BY '***'"],
])('on %s, %s is shown as %s', (dialect, sql, shown) => {
  expect(maskSql(sql, dialect)).toBe(shown);
});

const { splitSql } = require('../../../dist/sql/split');

const split = (sql, dialect) => [...splitSql(sql, dialect)];

describe.each(['postgres', 'mysql'])('%s', (dialect) => {
  const OWN = {
    postgres: [
      ['a dollar quote', 'SELECT $x$ ; $$ ; $x$'],
      ['an escaped quote in an E string', "SELECT E'\\';'"],
      ['a backslash at the end of a plain string', "SELECT '\\'"],
      ['a nested comment', 'SELECT /* /* ; */ ; */ 1'],
      ['a quoted name', 'SELECT 1 AS ";"'],
      ['an atomic body', 'CREATE FUNCTION f() RETURNS int BEGIN ATOMIC SELECT 1; SELECT CASE WHEN a THEN 2 END; END'],
      ['a rule with two actions', 'CREATE RULE r AS ON DELETE TO a DO INSTEAD (SELECT 1; NOTIFY a)'],
    ],
    mysql: [
      ['an escaped quote', "SELECT '\\';'"],
      ['a string in double quotes', 'SELECT ";"'],
      ['a quoted name', 'SELECT 1 AS `;`'],
      ['a # comment', 'SELECT # ;\n 1'],
      ['two minus signs that are no comment', 'SELECT 1--1'],
      ['a body', 'CREATE PROCEDURE p() BEGIN IF a THEN SELECT 1; END IF; SELECT 2; END'],
      ['columns named like the ends of a body', 'CREATE TABLE event (begin int, end int)'],
    ],
  };

  test.each([
    ['a semicolon in a string', "SELECT ';', 'it''s;'"],
    ['one in a line comment', 'SELECT -- ;\n 1'],
    ['one in a block comment', 'SELECT /* ; */ 1'],
    ...OWN[dialect],
  ])('a statement with %s stays whole', (_, statement) => {
    expect(split(`${statement}; SELECT 9`, dialect).map(({ text }) => text)).toEqual([statement, 'SELECT 9']);
  });

  test.each(['', ' ;; \n', '-- only a comment', '/* one */; /* two */'])('%j has no statement', (sql) => {
    expect(split(sql, dialect)).toEqual([]);
  });

  test('each statement has the line on which it begins', () => {
    const sql = "-- first\nSELECT 'a\nb';\r\n\r\n/* \n */ SELECT 2; SELECT 3";
    expect(split(sql, dialect).map(({ line }) => line)).toEqual([2, 6, 6]);
  });
});

test('DELIMITER changes what ends a statement on MySQL', () => {
  const parts = split('DELIMITER //\nSELECT 1; SELECT 2//\nDELIMITER ;\nSELECT 3;', 'mysql');
  expect(parts.map(({ text }) => text)).toEqual(['SELECT 1; SELECT 2', 'SELECT 3']);
});

test('the rows of a COPY are not read as SQL', () => {
  expect(split("COPY a FROM stdin;\nit's; x\n\\.\nSELECT 1", 'postgres')).toMatchObject([
    { text: 'COPY a FROM stdin', copyData: "it's; x\n" },
    { text: 'SELECT 1', line: 4 },
  ]);
});

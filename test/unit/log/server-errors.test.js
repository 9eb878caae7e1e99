const { harmlessTextsOf } = require('../../../dist/log/server-errors');
const { maskSql } = require('../../../dist/sql/mask');

const failed = (sql, dialect) => ({ dialect, sql, masked: maskSql(sql, dialect) });
const SQL = "UPDATE users SET age = note::integer WHERE name = 'ada'";

test.each([
  ['22P02', 'invalid input syntax for type integer: "a "b" c"', 'invalid input syntax for type integer: "***"'],
  ['22003', 'value "99999" is out of range for type smallint', 'value "***" is out of range for type smallint'],
  [
    '22003',
    'Wert »99999« ist außerhalb des gültigen Bereichs für Typ smallint',
    'Wert »***« ist außerhalb des gültigen Bereichs für Typ smallint',
  ],
  [
    '22P02',
    "syntaxe en entrée invalide pour le type integer : « l'été »",
    'syntaxe en entrée invalide pour le type integer : «***»',
  ],
  ['22P02', '"integer"型の入力構文が不正です: "秘密"', '"integer"型の入力構文が不正です: "***"'],
  ['22008', 'date field value out of range: 2020-13-01', 'date field value out of range: ***'],
  ['22001', 'value too long for type character varying(5)', 'value too long for type character varying(5)'],
  ['42601', 'syntax error at or near "WHERE"', 'syntax error at or near "WHERE"'],
  ['42601', `syntax error at or near "'ada'"`, 'syntax error at or near "***"'],
  [
    '2BP01',
    'constraint "k" on table orders depends on table users',
    'constraint "k" on table orders depends on table users',
  ],
])("PostgreSQL's %s, %s, is shown as %s", (code, message, shown) => {
  expect(harmlessTextsOf({ code, message }, failed(SQL, 'postgres'))).toEqual([[message, shown]]);
});

test.each([
  ['23505', 'Key (id)=(5) already exists.', 'Key (id)=(5) already exists.'],
  [
    '23505',
    'Schlüssel »(lower(email))=(a)b)« existiert bereits.',
    'Schlüssel »(lower(email))=(***)« existiert bereits.',
  ],
  ['23505', 'Key (ssn)=(123-45-6789) already exists.', 'Key (ssn)=(***) already exists.'],
  ['23502', 'Failing row contains (1, (x), null).', 'Failing row contains (***).'],
  [
    '23514',
    'Partition key of the failing row contains (age) = (7).',
    'Partition key of the failing row contains (age) = (***).',
  ],
])("the detail of PostgreSQL's %s, %s, is shown as %s", (code, detail, shown) => {
  expect(harmlessTextsOf({ code, detail }, failed(SQL, 'postgres'))).toEqual([[detail, shown]]);
});

test.each([
  [1062, "Duplicate entry '7' for key 'PRIMARY'", "Duplicate entry '7' for key 'PRIMARY'"],
  [1062, "Doppelter Eintrag 'o'brien' für Schlüssel 'email'", "Doppelter Eintrag '***' für Schlüssel 'email'"],
  [
    1366,
    "Incorrect integer value: 'x' for column 'n' at row 3",
    "Incorrect integer value: '***' for column 'n' at row 3",
  ],
  [1292, "Truncated incorrect INTEGER value: 'x'", "Truncated incorrect INTEGER value: '***'"],
  [1526, 'Table has no partition for value 1984', 'Table has no partition for value ***'],
])("MySQL's %i, %s, is shown as %s", (errno, message, shown) => {
  expect(harmlessTextsOf({ errno, sqlState: 'HY000', message }, failed(SQL, 'mysql'))).toEqual([[message, shown]]);
});

test.each([
  ["DO $$ BEGIN RAISE EXCEPTION 'Fill % first, it''s empty', name; END $$", "Fill *** first, it's empty"],
  ['UPDATE users SET age = 1', '***'],
])("a RAISE's message is shown as far as the statement %s has it", (sql, shown) => {
  const error = { code: '42501', routine: 'exec_stmt_raise', message: "Fill ada first, it's empty" };
  expect(harmlessTextsOf(error, failed(sql, 'postgres'))).toEqual([[error.message, shown]]);
});

test('a value with any number of quotes in it is hidden whole', () => {
  const message = `malformed array literal: "${'x "age" '.repeat(50_000)}"`;
  expect(harmlessTextsOf({ code: '22P02', message }, failed(SQL, 'postgres'))[0][1]).toBe(
    'malformed array literal: "***"',
  );
});

const fc = require('fast-check');
const { parseArguments } = require('../../../dist/config/arguments');
const { fitOf, rounds } = require('../../../dist/features/models/compare/types');
const { commentCode, textCode } = require('../../../dist/features/models/write/code');
const { quoteText, unquoteText } = require('../../../dist/schema/quoting');
const { mentions } = require('../../../dist/schema/schema');

test.each([
  ['CHECK ((age > 0))', true],
  ['CHECK (("age" > 0))', true],
  ['CHECK ((usage > 0))', false],
  ['CHECK ((age_group > 0))', false],
])('whether %s mentions the column age', (definition, isSo) => {
  expect(mentions(definition, { bare: 'age' })).toBe(isSo);
});

test.each([
  ['postgres', 'character varying(255)', 'integer', 'refuses'],
  ['postgres', 'numeric(10,2)', 'integer', 'refuses'],
  ['postgres', 'boolean', 'integer', 'refuses'],
  ['postgres', 'text', 'character varying(255)', 'shorter'],
  ['postgres', 'bigint[]', 'integer[]', 'shorter'],
  ['postgres', 'numeric(10,4)', 'numeric(12,2)', 'shorter'],
  ['postgres', 'timestamp with time zone', 'date', 'shorter'],
  ['postgres', 'jsonb', 'json', 'differs'],
  ['postgres', 'integer', 'text', 'differs'],
  ['postgres', 'character varying(255)[]', 'text[]', 'differs'],
  ['postgres', 'json', 'jsonb', 'holds'],
  ['postgres', 'enum', 'text', 'holds'],
  ['mysql', 'decimal(10,2)', 'int', 'shorter'],
  ['mysql', 'longtext', 'text', 'shorter'],
  ['mysql', 'int unsigned', 'int', 'shorter'],
  ['mysql', 'int', 'int unsigned', 'holds'],
  ['mysql', 'tinyint(1)', 'int', 'holds'],
  ['mysql', 'datetime', 'timestamp', 'holds'],
])('on %s, a model with %s and a column of %s: %s', (dialect, model, column, fit) => {
  expect(fitOf(model, column, dialect)).toBe(fit);
});

test.each([
  ['numeric(12,4)', 'numeric(10,2)', true],
  ['numeric', 'integer', true],
  ['timestamp with time zone', 'date', true],
  ['bigint', 'double precision', true],
  ['integer', 'boolean', true],
  ['text', 'numeric(10,2)', true],
  ['numeric(12,2)', 'numeric(10,2)', false],
  ['bigint', 'integer', false],
  ['integer', 'double precision', false],
  ['text', 'character varying(10)', false],
])('from %s to %s, values are rounded without an error: %s', (from, to, expected) => {
  expect(rounds(from, to, 'postgres')).toBe(expected);
});

test('any text stays text, in a script and in SQL', () => {
  const texts = fc.string({ unit: fc.constantFrom(...'a\'"`\\${}\n\r\u2028 ') });
  const isKept = (text) => {
    expect(new Function(`${commentCode(text, '').join('\n')}\nreturn ${textCode(text)};`)()).toBe(text);
    for (const dialect of ['postgres', 'mysql']) expect(unquoteText(quoteText(text, dialect), dialect)).toBe(text);
  };
  fc.assert(fc.property(texts, isKept), { seed: 1, numRuns: 300 });
});

test.each([
  ['create x --drop', 'true'],
  ['create x --drop a.b --drop c', 'a.b\nc'],
  ['create --drop a.b x', 'a.b'],
  ['create x --drop a --no-drop', 'a\nfalse'],
])('%s', (line, drop) => {
  expect(parseArguments(line.split(' '))).toEqual({ words: ['create', 'x'], flags: { drop } });
});

test('an empty value of --drop does not mean everything', () => {
  expect(() => parseArguments(['create', 'x', '--drop', ''])).toThrow('--drop needs a value');
});

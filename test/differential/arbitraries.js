const fc = require('fast-check');

const weighted = (...pairs) => fc.oneof(...pairs.map(([weight, arbitrary]) => ({ weight, arbitrary })));
const listOf = (arbitrary, maxLength, minLength = 1) => fc.array(arbitrary, { minLength, maxLength, size: 'max' });
const joined = (...lists) => fc.tuple(...lists).map((parts) => parts.flat());
const oneOf = (arbitrary) => arbitrary.map((value) => [value]);
const sometimes = (oneIn, arbitrary, otherwise) => weighted([oneIn - 1, fc.constant(otherwise)], [1, arbitrary]);
const anyOf = (values) => fc.constantFrom(...values);

const stepOf = (shapes, more) =>
  fc.record({
    shape: anyOf(shapes),
    table: anyOf(['accounts', 'accounts', 'orders']),
    variant: fc.nat(11),
    ...more,
  });

module.exports = { anyOf, joined, listOf, oneOf, sometimes, stepOf, weighted };

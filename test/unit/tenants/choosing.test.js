const fc = require('fast-check');
const { isInShard, patternsIn } = require('../../../dist/features/tenants/patterns');
const { escaped } = require('../../../dist/features/tenants/tenant');

const SEEDED = { seed: 1 };
const names = fc.string({ minLength: 1 }).filter((name) => name.trim() === name);

test('only a star is special in a pattern', () => {
  const [star, dotted, literal] = patternsIn(['shop_*, a.b%', 'x\\*\\,y']);
  expect(['shop_', 'shop_1', 'shopx1', 'my_shop_1'].map(star.matches)).toEqual([true, true, false, false]);
  expect([dotted.name, dotted.matches('axb%'), literal.name]).toEqual(['a.b%', false, 'x*,y']);
});

test('a name that is escaped for a command stands for itself', () => {
  fc.assert(
    fc.property(names, (name) => void expect(patternsIn([escaped(name)])).toMatchObject([{ name }])),
    SEEDED,
  );
});

test('each name is in exactly one shard, counted from 0 or from 1', () => {
  const property = fc.property(names, fc.integer({ min: 1, max: 9 }), fc.constantFrom(0, 1), (name, total, first) => {
    const shares = Array.from({ length: total }, (_, at) => isInShard(name, { index: first + at, total }));
    expect(shares.filter(Boolean)).toHaveLength(1);
  });
  fc.assert(property, SEEDED);
});

test('the shares of a release are those of the next, so that their shards can overlap', () => {
  expect(
    ['acme', 'globex', 'initech'].map((name) =>
      [1, 2, 3, 4, 5, 6, 7, 8].find((index) => isInShard(name, { index, total: 8 })),
    ),
  ).toEqual([5, 5, 2]);
});

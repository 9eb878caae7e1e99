const { Pace } = require('../../../dist/features/backfill/pace');

/** The time of each of 30 batches, where a batch takes so long by itself and so long for each row. */
function timesOf(fixedMs, rowMs, pace = new Pace()) {
  return Array.from({ length: 30 }, () => {
    const ms = fixedMs + pace.size * rowMs;
    pace.took(ms);
    return ms;
  });
}

test.each([
  [2, 0.005, 100],
  [2, 20, 102],
  [150, 0.01, 300],
])('with %s ms for a batch and %s for a row, batches settle at %s ms and never pass it', (fixedMs, rowMs, settled) => {
  const times = timesOf(fixedMs, rowMs);
  expect(times.at(-1)).toBeCloseTo(settled, -1);
  expect(Math.max(...times)).toBeLessThan(settled * 1.05);
});

test('a fixed size has no time limit, and comes back after a batch that gave way', () => {
  const pace = new Pace(1000);
  pace.shrink();
  expect([pace.limitMs, timesOf(0, 1, pace).slice(0, 3)]).toEqual([Infinity, [250, 1000, 1000]]);
});

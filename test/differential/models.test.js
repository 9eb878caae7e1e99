// A few generated pairs of models. test/soak/models.js tries a thousand.
const { onBothEngines } = require('../support');
const { triesAll } = require('../support/depth');

const { tryPairs } = requireShared('../differential/models/trial');
const first = Number(process.env.SEED ?? 1);

onBothEngines((engine) => {
  test('the written migration takes the first models to the second, keeps the rows, and is undone', async () => {
    const seeds = Array.from({ length: triesAll ? 15 : 3 }, (_, at) => first + at);
    const edits = await tryPairs(engine.server, seeds, { usesSequelizeCli: true });
    expect(edits.length).toBeGreaterThanOrEqual(seeds.length);
  });
});

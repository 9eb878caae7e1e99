const { HELM_VERSIONS } = require('../../support/helm');
const { api, stateOf } = require('./namespace');
const { APPLICATION, MIGRATION, Shop } = require('./shop');

const open = new Set();
const close = (shop) => open.delete(shop) && shop.dispose();

// A case that runs out of time never reaches its own clean-up.
afterAll(() => Promise.all([...open].map(close)));

expect.extend({
  toExit({ code, output }, expected) {
    return { pass: code === expected, message: () => `Expected exit ${expected}, got ${code}:\n${output}` };
  },
});

/** Declares a case for each of those Helms. It runs beside the others of its file, and is given a Shop of its own. */
function withHelm(versions, name, body) {
  for (const version of versions) {
    test.concurrent(`Helm ${version}: ${name}`, async () => {
      const shop = new Shop();
      open.add(shop);
      try {
        await shop.create(version);
        await body(shop, version);
      } catch (error) {
        if (open.has(shop)) console.error(`Helm ${version}: ${name}\n\n${await shop.describe()}`);
        throw error;
      } finally {
        await close(shop);
      }
    });
  }
}

const withEachHelm = (name, body) => withHelm(HELM_VERSIONS, name, body);

module.exports = { api, APPLICATION, MIGRATION, stateOf, withEachHelm, withHelm };

/** A test that does the same for many cases, releases or versions of Helm takes a share of them, unless TEST_ALL is set. */
const triesAll = Boolean(process.env.TEST_ALL);
/** Of many cases, one in so many is tried. */
const ONE_IN = triesAll ? 1 : 5;

module.exports = { ONE_IN, triesAll };

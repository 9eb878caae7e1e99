/** A test that does the same for many cases, releases or versions of Helm takes a share of them, unless TEST_ALL is set. */
const triesAll = Boolean(process.env.TEST_ALL);

module.exports = { triesAll };

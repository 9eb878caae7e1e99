/** The tests that try many cases of one kind take only a share of them, unless TEST_ALL is set. */
const triesAll = Boolean(process.env.TEST_ALL);

module.exports = { triesAll };

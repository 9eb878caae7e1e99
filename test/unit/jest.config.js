// These need no server, so by themselves they start none.
module.exports = {
  ...require('../../jest.config'),
  rootDir: '../..',
  testMatch: ['<rootDir>/test/unit/**/*.test.js'],
  globalSetup: undefined,
  globalTeardown: undefined,
};

module.exports = {
  ...require('../../jest.config'),
  rootDir: '../..',
  testMatch: ['<rootDir>/test/install/*.test.js'],
  // Each installs and builds the whole project.
  testTimeout: 600_000,
};

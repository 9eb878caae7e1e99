module.exports = {
  ...require('../../jest.config'),
  rootDir: '../..',
  testMatch: ['<rootDir>/test/manual/*.test.js'],
  // A guide starts a process for each of its commands.
  testTimeout: 180_000,
};

module.exports = {
  ...require('../jest.config'),
  rootDir: '..',
  testMatch: ['<rootDir>/test/**/*.long.test.js'],
  testPathIgnorePatterns: [],
};

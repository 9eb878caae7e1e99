const { triesAll } = require('./test/support/depth');

module.exports = {
  testMatch: ['<rootDir>/test/{unit,integration,process,differential,chart}/**/*.test.js'],
  // These start many processes or servers. `npm run test:long` runs them, and so does .ci/run.
  testPathIgnorePatterns: triesAll ? [] : ['\\.long\\.test\\.js$'],
  globalSetup: '<rootDir>/test/support/global-setup.js',
  globalTeardown: '<rootDir>/test/support/global-teardown.js',
  testEnvironment: '<rootDir>/test/support/environment.js',
  roots: ['<rootDir>/test'],
  testSequencer: '<rootDir>/test/support/sequencer.js',
  transform: {},
  testTimeout: 90_000,
  // Most tests wait for a server or a lock, so more workers than cores still helps.
  maxWorkers: 4,
  maxConcurrency: 4,
};

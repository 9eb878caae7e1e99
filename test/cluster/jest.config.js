module.exports = {
  ...require('../../jest.config'),
  rootDir: '../..',
  testMatch: ['<rootDir>/test/cluster/*.test.js'],
  globalSetup: '<rootDir>/test/cluster/global-setup.js',
  testTimeout: 180_000,
  // The cases mostly wait for Kubernetes, whose Jobs pause for 10 s before a retry, so they run side by side.
  maxWorkers: 2,
  maxConcurrency: 5,
};

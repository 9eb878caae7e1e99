const { TestEnvironment } = require('jest-environment-node');

/**
 * Jest gives each test file a sandbox, in which every module is loaded anew. Through `requireShared` a module is loaded
 * once for each of Jest's workers instead, so the drivers are loaded once, and the hosts stay warm from file to file.
 */
module.exports = class extends TestEnvironment {
  async setup() {
    await super.setup();
    this.global.requireShared = require;
  }
};

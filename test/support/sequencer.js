const Sequencer = require('@jest/test-sequencer').default;

const SLOWEST =
  /differential|refusals|typescript|released-builds|lost-connections|pooler|models\/create|squash|tenants/;

/** The slowest first. With no timings from an earlier run Jest goes by file size, and these would make a long tail. */
module.exports = class extends Sequencer {
  sort(tests) {
    return super.sort(tests).sort((a, b) => SLOWEST.test(b.path) - SLOWEST.test(a.path));
  }
};

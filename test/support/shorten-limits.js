// Node loads this ahead of the command, for a test that replaces some time limits in a process.
const { timeLimits } = require('../../dist/base/time-limits');

Object.assign(timeLimits, JSON.parse(process.env.TEST_TIME_LIMITS));

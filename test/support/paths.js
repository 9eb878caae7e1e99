const { join } = require('node:path');

const ROOT = join(__dirname, '..', '..');
const DIST = join(ROOT, 'dist');
const CLI = join(DIST, 'cli.js');
/** TEST_NODE runs the command under another version of Node. */
const NODE = process.env.TEST_NODE ?? process.execPath;

module.exports = { CLI, DIST, NODE, ROOT };

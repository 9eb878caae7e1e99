const { dirname, sep } = require('node:path');
const { format } = require('node:util');
const Sequelize = require('sequelize');

const SEQUELIZE_CLI = require.resolve('sequelize-cli/lib/sequelize');
// Only yargs's entry, which makes the instance that holds the arguments.
const YARGS = require.resolve('yargs', { paths: [dirname(SEQUELIZE_CLI)] });

function forgetModules(...prefixes) {
  const isMeant = (path) => prefixes.some((prefix) => path.startsWith(prefix));
  for (const path of Object.keys(require.cache).filter(isMeant)) delete require.cache[path];
  module.children = module.children.filter(({ id }) => !isMeant(id));
}

/** Replaces some of an object's properties, and gives the function that puts them back. */
function replace(object, properties) {
  const before = Object.fromEntries(Object.keys(properties).map((key) => [key, object[key]]));
  Object.assign(object, properties);
  return () => Object.assign(object, before);
}

/** Runs the command's own code, loaded afresh, in the working folder. Only one can run at a time. */
async function sequelizeCliInProcess(args) {
  const instances = [];
  const result = { stdout: '', stderr: '' };
  const writerTo =
    (stream) =>
    (...parts) =>
      (result[stream] += `${format(...parts)}\n`);
  let exit;
  const exited = new Promise((resolve) => (exit = resolve));
  const restorers = [
    replace(console, { log: writerTo('stdout'), warn: writerTo('stdout'), error: writerTo('stderr') }),
    replace(process, { exit, argv: [process.execPath, SEQUELIZE_CLI, ...args] }),
  ];
  Sequelize.addHook('afterInit', 'reference', (instance) => instances.push(instance));
  try {
    require(SEQUELIZE_CLI);
    result.code = await exited;
    await Promise.all(instances.map((instance) => instance.close()));
    return result;
  } finally {
    Sequelize.removeHook('afterInit', 'reference');
    restorers.forEach((restore) => restore());
    forgetModules(dirname(SEQUELIZE_CLI) + sep, YARGS);
  }
}

module.exports = { forgetModules, SEQUELIZE_CLI, sequelizeCliInProcess };

const blocks = require('./blocks');
const common = require('./common');
const inUse = require('./in-use');

function catalogueOf({ groups, ...rest }, inUseShapes) {
  const names = Object.keys({ ...common.groups, ...groups });
  const merged = Object.fromEntries(names.map((name) => [name, { ...common.groups[name], ...groups[name] }]));
  return { ...rest, groups: merged, shapes: Object.assign({}, blocks, inUseShapes, ...Object.values(merged)) };
}

module.exports = {
  catalogues: {
    postgres: catalogueOf(require('./postgres'), inUse.postgres),
    mysql: catalogueOf(require('./mysql'), inUse.mysql),
  },
  modules: common.modules,
};

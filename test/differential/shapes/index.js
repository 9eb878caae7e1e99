const blocks = require('./blocks');
const common = require('./common');

function catalogueOf({ groups, ...rest }) {
  const names = Object.keys({ ...common.groups, ...groups });
  const merged = Object.fromEntries(names.map((name) => [name, { ...common.groups[name], ...groups[name] }]));
  return { ...rest, groups: merged, shapes: Object.assign({}, blocks, ...Object.values(merged)) };
}

module.exports = {
  catalogues: { postgres: catalogueOf(require('./postgres')), mysql: catalogueOf(require('./mysql')) },
  modules: common.modules,
};

const { cpSync, symlinkSync } = require('node:fs');
const { join } = require('node:path');
const { migration, onPostgres, ROOT } = require('../../support');

onPostgres((engine) => {
  const sameCopy = {
    '1-a.js': migration(`console.log(require('sequelize') === S && require('../helper') === S, S.version, S.mark);`),
    '2-b.mjs': `import Default, { Sequelize } from 'sequelize';\nimport { helper } from '../helper.mjs';\nexport const up = async (q, S) => console.log(Default === S && Sequelize === S && helper === S, S.version, S.mark);`,
  };
  const helpers = {
    'helper.js': `module.exports = require('sequelize');`,
    'helper.mjs': `export { Sequelize as helper } from 'sequelize';`,
  };
  const { version } = require('sequelize/package.json');

  test.each([
    ['ours where there is none', {}],
    [
      'ours where the project has a Sequelize 5',
      {
        'node_modules/sequelize/package.json': { version: '5.22.0' },
        'node_modules/sequelize/index.js': 'exports.Sequelize = {};',
      },
    ],
  ])('a file and its helpers get one Sequelize: %s', async (_, files) => {
    const app = await engine.app(sameCopy);
    app.write({ ...helpers, ...files });
    expect((await app.run()).all('console').map(({ msg }) => msg)).toEqual(Array(2).fill(`true ${version} undefined`));
  });

  test("a file and its helpers get one Sequelize: the project's own 6", async () => {
    const app = await engine.app(sameCopy);
    const own = join(app.dir, 'node_modules', 'sequelize');
    cpSync(join(ROOT, 'node_modules', 'sequelize'), own, {
      recursive: true,
      filter: (path) => !/\/(types|sequelize\/node_modules)$|\.map$/.test(path),
    });
    symlinkSync(join(ROOT, 'node_modules'), join(own, 'node_modules'));
    app.write({
      ...helpers,
      'node_modules/sequelize/lib/index.js': `module.exports = Object.assign(require('./sequelize'), { mark: 'own' });`,
    });
    expect((await app.run()).all('console').map(({ msg }) => msg)).toEqual(Array(2).fill(`true ${version} own`));
  });
});

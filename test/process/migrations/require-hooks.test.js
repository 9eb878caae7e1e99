const { onPostgres } = require('../../support');

onPostgres((engine) => {
  test("the project's own require hook gets its files, with its aliases", async () => {
    const app = await engine.app({
      '1-a.js': `import { name } from '~/name';\nexport const up = (q, S) => q.createTable(name, { id: S.INTEGER });`,
    });
    app.linkPackages();
    app.write({
      'lib/name.js': `export const name = 'a';`,
      '.sequelizerc': `const alias = () => ({ visitor: { ImportDeclaration({ node }) { node.source.value = node.source.value.replace('~', __dirname + '/lib'); } } });
        require('@babel/register')({ cache: false, plugins: [alias, '@babel/plugin-transform-modules-commonjs'] });`,
    });
    expect(await app.runProcess()).toExit(0);
    expect(await app.tables()).toEqual(['a']);
  });
});

const { existsSync, readFileSync } = require('node:fs');
const { join } = require('node:path');
const { onPostgres } = require('../../support');
const { findingsOf, writtenIn } = require('../../support/models');

const ATTRIBUTES = 'firstName:string,bio:text, role:enum:{Admin, Guest User} tags:array:string';

onPostgres((engine) => {
  test('model:generate gives the table that sequelize-cli gives', async () => {
    const describe = (app) =>
      app.query(`SELECT attname, format_type(atttypid, atttypmod), attnotnull, atthasdef, (SELECT array_agg(enumlabel::text) FROM pg_enum WHERE enumtypid = atttypid)
                   FROM pg_attribute WHERE attrelid = '"OrderItems"'::regclass AND attnum > 0 ORDER BY attnum`);
    const args = ['model:generate', '--name', 'OrderItem', '--attributes', ATTRIBUTES];
    const [ours, theirs] = [await engine.app(), await engine.app()];
    theirs.write({ 'models/.keep': '' });
    theirs.linkPackages();
    expect(await ours.run(args)).toExit(0);
    await theirs.runNode([require.resolve('sequelize-cli/lib/sequelize'), ...args]);
    for (const app of [ours, theirs]) {
      expect(await app.run('up')).toExit(0);
      expect([existsSync(join(app.dir, 'models', 'orderitem.js')), writtenIn(app)[0].name.slice(14)]).toEqual([
        true,
        '-create-order-item.js',
      ]);
    }
    expect(await describe(ours)).toEqual(await describe(theirs));
  });

  test.each([{}, { type: 'module' }])('a new project with the package.json %j passes check', async (manifest) => {
    const app = await engine.app();
    app.write({ 'package.json': manifest });
    app.linkPackages();
    for (const args of [
      'init',
      'init:models',
      'model:generate --name OrderItem --attributes firstName:string --underscored',
    ]) {
      expect(await app.run(args)).toExit(0);
    }
    expect(existsSync(join(app.dir, 'seeders'))).toBe(true);
    const result = await app.run('check');
    expect([result.summary.msg, findingsOf(result)]).toEqual([expect.stringMatching(/^Checked 1 table/), []]);
  });

  test('a model is overwritten only by --force, and a bad attribute writes nothing', async () => {
    const app = await engine.app();
    app.write({ 'models/user.js': 'mine' });
    const model = () => readFileSync(join(app.dir, 'models', 'user.js'), 'utf8');
    expect((await app.run('model:generate --name User --attributes a:string')).said).toContain('--force');
    expect((await app.run('model:generate --name User --attributes a:strng --force')).said).toContain('"a:strng"');
    expect([model(), writtenIn(app)]).toEqual(['mine', []]);
    expect(await app.run('model:generate --name User --attributes a:string --force')).toExit(0);
    expect(model()).toContain('a: DataTypes.STRING');
  });
});

// A require hook and a compiler's cache belong to the whole process, so these cannot run in a host.
const { onPostgres } = require('../../support');

const USERS = "CREATE TABLE users (id int PRIMARY KEY, name text, slug text); INSERT INTO users VALUES (1, 'Ada')";
const CONNECT = 'new Sequelize(process.env.DATABASE_URL!, { logging: false, define: { timestamps: false }';
const TYPED_MODEL = `import { DataTypes, Model, Sequelize } from 'sequelize';
  export class User extends Model {
    public name!: string;
    public slug!: string;
  }
  User.init({ name: DataTypes.TEXT, slug: DataTypes.TEXT }, { sequelize: ${CONNECT} }), tableName: 'users' });`;
const backfill = (from) => `import { User } from '${from}';
  export async function up(): Promise<void> {
    for (const user of await User.findAll()) {
      user.slug = user.name?.toLowerCase();
      await user.save();
    }
  }`;
const decorated = (name, other, body) => `import * as orm from 'sequelize-typescript';
  import ${other} from './${other}.model';
  @orm.Table({ tableName: '${name.toLowerCase()}s' })
  export default class ${name} extends orm.Model { ${body} }`;
const DECORATED_MODELS = {
  'src/User.model.ts': decorated(
    'User',
    'Post',
    '@orm.Column name!: string; @orm.Column slug: string; @orm.HasMany(() => Post) posts!: Post[];',
  ),
  'src/Post.model.ts': decorated(
    'Post',
    'User',
    '@orm.ForeignKey(() => User) @orm.Column userId!: number; @orm.BelongsTo(() => User) user!: User;',
  ),
  'src/db.ts': `import { Sequelize } from 'sequelize-typescript';
    export { default as User } from './User.model';
    ${CONNECT}, models: [__dirname + '/*.model.ts'] });`,
};
const DECORATORS = { experimentalDecorators: true, emitDecoratorMetadata: true };

onPostgres((engine) => {
  async function project(migrations, files, compilerOptions) {
    const app = await engine.app(migrations);
    await app.query(USERS);
    app.write(files);
    if (compilerOptions) {
      app.linkPackages();
      app.write({ 'base.json': { compilerOptions }, 'tsconfig.json': '// A comment\n{ "extends": "./base.json", }' });
    }
    return app;
  }
  const slugAfter = async (app, env) => {
    expect(await app.runProcess('', env)).toExit(0);
    return (await app.values('SELECT slug FROM users'))[0];
  };

  test.each([
    ['a target of ES2020', { target: 'ES2020' }, 'commonjs', 'ada'],
    ['a target of ES5', { target: 'ES5' }, 'commonjs', 'ada'],
    ['ES modules', { target: 'ES2020', module: 'NodeNext' }, 'module', 'ada'],
    ['no compiler', undefined, 'commonjs', 'ada'],
    ['fields that are defined, as its compiler says', { target: 'ES2022' }, 'commonjs', null],
  ])("a model's typed fields under %s", async (_, compilerOptions, type, slug) => {
    const files = { 'user.ts': TYPED_MODEL, 'package.json': { type } };
    expect(await slugAfter(await project({ '1-a.ts': backfill('../user.js') }, files, compilerOptions))).toBe(slug);
  });

  test('sequelize-typescript finds its models, which import each other, through an alias', async () => {
    const compilerOptions = { target: 'ES2019', ...DECORATORS, baseUrl: '.', paths: { '@app/*': ['src/*'] } };
    expect(await slugAfter(await project({ '1-a.ts': backfill('@app/db') }, DECORATED_MODELS, compilerOptions))).toBe(
      'ada',
    );
  });

  test('in a monorepo, a tsconfig.json only refers to others, and the library of models has none', async () => {
    const app = await project({}, DECORATED_MODELS);
    app.linkPackages();
    app.write({
      'api/tsconfig.json': {
        files: [],
        references: [{ path: './tsconfig.spec.json' }, { path: './tsconfig.app.json' }],
      },
      'api/tsconfig.spec.json': { include: ['spec'] },
      'api/tsconfig.app.json': { include: ['db'], compilerOptions: { target: 'ES2020', ...DECORATORS } },
      'api/db/1-a.ts': backfill('../../src/db'),
    });
    expect(await slugAfter(app, { MIGRATE_DIR: 'api/db' })).toBe('ada');
  });

  test.each(['js', 'ts'])(
    'in a package of ES modules, a .%s file gets the default export of another',
    async (extension) => {
      const body = `import slugify from '../slugify.mjs'; export const up = (q) => q.bulkUpdate('users', { slug: slugify('Ada') }, {});`;
      const files = {
        'package.json': { type: 'module' },
        'slugify.mjs': 'export default (text) => text.toLowerCase();',
      };
      expect(await slugAfter(await project({ [`1-a.${extension}`]: body }, files, {}))).toBe('ada');
    },
  );

  test('without a compiler, a field with a decorator is refused by name', async () => {
    const model = `const Column = (): void => {}; export class User { @Column name!: string }`;
    const app = await project({ '1-a.ts': backfill('../user') }, { 'user.ts': model });
    const result = await app.run();
    expect([result.code, result.said]).toEqual([2, expect.stringContaining("the project's own typescript")]);
  });

  test('a hook that Node has loaded beforehand compiles the file', async () => {
    const body = `export const up = (q: any) => q.bulkUpdate('users', { slug: '__COMPILER__' }, {});`;
    const hook = `const rename = (ts) => (context) => (file) => ts.visitNode(file, function visit(node) {
        return node.text === '__COMPILER__' ? ts.factory.createStringLiteral('ts-node') : ts.visitEachChild(node, visit, context);
      });
      require('ts-node').register({ transpileOnly: true, transformers: { before: [rename(require('typescript'))] } });`;
    const app = await project({ '1-a.ts': body }, { 'hook.js': hook }, { target: 'ES2020' });
    expect(await slugAfter(app, { NODE_OPTIONS: '-r ./hook.js' })).toBe('ts-node');
  });

  test('a helper may mix "export default" and "module.exports"', async () => {
    const files = {
      'slug.ts': `const slug: string = 'mixed'; export default slug; module.exports = { slug, default: slug };`,
    };
    const body = `import slug from '../slug'; export const up = (q: any) => q.bulkUpdate('users', { slug }, {});`;
    expect(await slugAfter(await project({ '1-a.ts': body }, files, { target: 'ES2020' }))).toBe('mixed');
  });

  test.each(['commonjs', 'module'])('in a %s package a file stays atomic, and an error has its line', async (type) => {
    const app = await project(
      {
        '1-a.ts': `import { DataTypes, type QueryInterface } from 'sequelize';
          export const up = async (q: QueryInterface) => q.createTable('a', { id: DataTypes.INTEGER });`,
        '2-b.ts': `type A = {\n  a: string;\n};\n\nexport async function up(): Promise<void> {\n\n  throw new Error('boom');\n}`,
      },
      { 'package.json': { type } },
      {
        target: 'ES2016',
        verbatimModuleSyntax: type === 'module',
        module: type === 'module' ? 'NodeNext' : 'CommonJS',
      },
    );
    const result = await app.runProcess();
    expect(result.all('migration.applied')).toMatchObject([{ atomic: true }]);
    expect(result.error).toMatchObject({ exitCode: 1, stack: expect.stringContaining('2-b.ts:7:') });
  });

  test('a mistake in the syntax is exit 2, with its line', async () => {
    const app = await project({ '1-a.ts': '\nexport const up = (: string) => {};' }, {}, { target: 'ES2020' });
    expect((await app.runProcess()).error).toMatchObject({ exitCode: 2, msg: expect.stringContaining('1-a.ts:2') });
  });
});

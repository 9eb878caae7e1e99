const { backfill, migration, onBothEngines, postDeploy } = require('../../support');
const { ID } = require('../../support/models');

const USERS = {
  '1-users.js': migration(
    `await q.createTable('users', { ${ID}, name: S.STRING, plan: S.STRING });`,
    `await q.dropTable('users');`,
  ),
};
const [add, remove] = [
  (name) => `await q.addColumn('users', '${name}', S.STRING);`,
  (name) => `await q.removeColumn('users', '${name}');`,
];
const DROP = migration(remove('name'), add('name'));
const FILL = backfill(`table: 'users', set: { plan: 'free' }`);
const UNIQUE = migration(
  `await q.addIndex('users', ['plan'], { unique: true, concurrently: true });`,
  `await q.removeIndex('users', ['plan'], { concurrently: true });`,
);
const shown = (result, event = 'finding') =>
  result.all(event).flatMap(({ migration, rule, severity }) => (severity === 'note' ? [] : `${migration} ${rule}`));

onBothEngines((engine) => {
  const rehearse = async (files, from = '1-users') =>
    (await engine.app({ ...USERS, ...files })).run(`rehearse --from ${from}`);

  test('what only breaks old code is accepted in a post-deploy file, and elsewhere the comment is suggested', async () => {
    const rename = (one, other) => `await sql('ALTER TABLE users RENAME COLUMN ${one} TO ${other}');`;
    const result = await rehearse({
      '2-early.js': migration(remove('plan'), add('plan')),
      '3-late.js': postDeploy(DROP),
      '4-rename.js': postDeploy(migration(rename('id', 'nr'), rename('nr', 'id'))),
    });
    expect(shown(result, 'finding.accepted')).toEqual(['3-late.js breaks-running-code']);
    const suggests = result
      .all('finding')
      .map(({ migration, remedy }) => [migration, remedy.endsWith('lockstep:post-deploy')]);
    expect(suggests).toEqual([
      ['2-early.js', true],
      ['4-rename.js', false],
    ]);
  });

  test('a backfill is tried on an empty table, and has no finding', async () => {
    const clean = await rehearse({ '2-fill.js': FILL, '3-other.js': migration(add('other'), remove('other')) });
    expect([clean.code, clean.all('finding')]).toEqual([0, []]);
    expect((await rehearse({ '2-fill.js': FILL.replace('plan', 'paln') })).error.msg).toContain('paln');
  });

  test('a branch whose file needs its own post-deploy file is no one release', async () => {
    const app = await engine.app({ ...USERS, '2-post.js': FILL, '3-pre.js': `// lockstep:needs 2-post\n${UNIQUE}` });
    app.write({ 'base/1-users.js': USERS['1-users.js'] });
    const result = await app.run('rehearse --base base');
    expect([result.code, shown(result)]).toEqual([8, ['3-pre.js phase-order']]);
  });

  test.each([
    ['relies on rows that a merged backfill fills', FILL, UNIQUE, '2-post', 'has changed the rows of users'],
    [
      'fails before it',
      postDeploy(DROP),
      migration(add('name'), remove('name')),
      '1-users',
      'in that order 3-pre.js failed',
    ],
    [
      'gives another schema before it',
      postDeploy(migration(`await sql("ALTER TABLE users ALTER plan SET DEFAULT 'a'");`)),
      migration(`await sql("ALTER TABLE users ALTER plan SET DEFAULT 'b'");`),
      '1-users',
      'another schema: column users.plan',
    ],
  ])('a file that %s is reported, until it says what it needs', async (_, post, pre, from, effect) => {
    const findingsWith = async (comment) => {
      const result = await rehearse({ '2-post.js': post, '3-pre.js': comment + pre }, from);
      return result.all('finding').filter(({ rule }) => rule === 'phase-order');
    };
    const findings = await findingsWith('');
    expect(findings).toMatchObject([{ migration: '3-pre.js', msg: expect.stringContaining(effect) }]);
    expect(await findingsWith(`// ${/lockstep:needs.*/.exec(findings[0].remedy)}\n`)).toEqual([]);
  });
});

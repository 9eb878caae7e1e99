const { readFileSync } = require('node:fs');
const { join } = require('node:path');
const { splitSql } = require('../../../dist/sql/split');
const { migration, onBothEngines, postDeploy, table, tables } = require('../../support');
const { scratchOf } = require('../../support/shop-schema');

const TEXT = "it's $1 ? \\ 🙂";
const PENDING = {
  '2-note.js': migration(`await q.addColumn('a', 'note', S.STRING); await q.addColumn('a', 'n', S.INTEGER);`),
  '3-fill.js': migration(`await q.sequelize.transaction(async (transaction) => {
    await q.bulkUpdate('a', { note: ${JSON.stringify(TEXT)}, n: 7 }, { id: 1 }, { transaction });
  });`),
  '4-each.js': migration(`for (const { id } of await q.select(null, 'a')) await q.bulkUpdate('a', { n: 9 }, { id });`),
  '5-drop.js': postDeploy(table('b')),
};

onBothEngines((engine) => {
  test('the plan has the values, transactions and locks, says what depends on rows, and does what the files do', async () => {
    const app = await engine.app(tables('a'));
    await app.run();
    await app.query('INSERT INTO a VALUES (1)');
    app.add(PENDING);
    const result = await app.run('preview --phase pre --out review.sql', scratchOf(app));
    expect(result.summary).toMatchObject({ exitCode: 0, planned: ['2-note.js', '3-fill.js', '4-each.js'] });
    expect(result.all('preview.unsure')).toMatchObject([{ migrations: ['4-each.js'] }]);
    expect([await app.history(), await app.columns('a')]).toEqual([['1-a.js'], ['id']]);

    const plan = readFileSync(join(app.dir, 'review.sql'), 'utf8');
    expect(plan).toMatch(
      engine.isPostgres
        ? /2-note\.js\nBEGIN;\n-- Locks a \(ACCESS EXCLUSIVE\)\nALTER.*\nALTER.*\nCOMMIT;\n\n/
        : /2-note\.js\n-- Locks a \(metadata lock\)\nALTER.*\n-- Locks a \(metadata lock\)\nALTER.*\n\n/,
    );
    expect(plan).toMatch(
      /3-fill\.js\nSTART TRANSACTION;\n-- Locks a .*\nUPDATE .*\nCOMMIT;\n\n-- 4-each\.js\n-- DEPENDS ON ROWS/,
    );
    for (const { text } of splitSql(plan, engine.server.dialect)) await app.query(text);
    expect(await app.query('SELECT note, n FROM a')).toEqual([{ note: TEXT, n: 7 }]);
  });
});

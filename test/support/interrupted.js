// For tests that interrupt a file in the middle of a statement.
const { migration, tables } = require('./migrations');

/** A change, then a statement that takes long, which the file tries to catch. On PostgreSQL it asks for a transaction. */
function slowApp(engine, seconds = 60) {
  const slow = `await sql('${engine.slowInsert('a', seconds)}').catch(() => {});`;
  return engine.app({
    ...tables('a'),
    '2-b.js': migration(
      `await sql('INSERT INTO a VALUES (7)'); ${slow} await sql('INSERT INTO a VALUES (8)');`,
      '',
      engine.isPostgres ? 'transaction: true' : '',
    ),
  });
}

/** On PostgreSQL the change was rolled back, and the next run makes it. On MySQL it stays, behind a mark. */
async function expectRecoveryOrMark(app) {
  const rowsBefore = await app.values('SELECT id FROM a WHERE id > 1');
  app.add({ '2-b.js': migration(`await sql('INSERT INTO a VALUES (7)');`) });
  const next = await app.run('--lock-timeout 20s');
  expect(next).toExit(app.isPostgres ? 0 : 6);
  expect(rowsBefore).toEqual(app.isPostgres ? [] : [7]);
  expect(await app.values('SELECT id FROM a WHERE id > 1')).toEqual([7]);
  return next;
}

module.exports = { expectRecoveryOrMark, slowApp };

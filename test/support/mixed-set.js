const { migration } = require('./migrations');
const { shuffled } = require('./random');

const EFFECTS_TABLE = 'CREATE TABLE effects (name VARCHAR(40), amount INTEGER)';

/**
 * One migration of each kind. Each writes two rows to `effects`, of +1 going up and -1 going down, so that the sum
 * shows how often it ran: 2 when applied, 0 when not.
 */
function mixedSet(dialect, random, copies = 1) {
  const kinds = {
    plain: ({ row, ddl }) => `${row()} ${ddl} try { await sql('SELECT * FROM nowhere'); } catch {} ${row()}`,
    own: ({ row }) =>
      `await q.sequelize.transaction(async (transaction) => { ${row('{ transaction }')} ${row('{ transaction }')} });`,
    raw: ({ row }) => `await sql('BEGIN'); ${row()} await sql('COMMIT'); ${row()}`,
    overlap: ({ row }) =>
      `await q.sequelize.transaction(async (transaction) => { ${row('{ transaction }')} ${row()} });`,
    index: ({ row, index }) => `${row()} await sql('${index}'); ${row()}`,
  };
  const order = shuffled(
    Array(copies)
      .fill([...Object.keys(kinds), 'sql'])
      .flat(),
    random,
  );

  const files = {};
  for (const [at, kind] of order.entries()) {
    const stem = `m${String(at).padStart(3, '0')}_${kind}`;
    const insert = (amount) => `INSERT INTO effects VALUES ('${stem}', ${amount})`;
    const isPostgres = dialect === 'postgres';
    const partsFor = (amount) => ({
      row: (options = '{}') => `await sql("${insert(amount)}", ${options});`,
      ddl: amount > 0 ? `await q.createTable('${stem}', { id: S.INTEGER });` : `await q.dropTable('${stem}');`,
      index:
        amount > 0
          ? `CREATE INDEX ${isPostgres ? 'CONCURRENTLY ' : ''}${stem} ON effects (name)`
          : `DROP INDEX ${isPostgres ? `CONCURRENTLY ${stem}` : `${stem} ON effects`}`,
    });
    if (kind === 'sql') {
      files[`${stem}.up.sql`] = `${insert(1)};\n${insert(1)};\n`;
      files[`${stem}.down.sql`] = `${insert(-1)};\n${insert(-1)};\n`;
    } else {
      files[`${stem}.js`] = migration(kinds[kind](partsFor(1)), kinds[kind](partsFor(-1)));
    }
  }
  return files;
}

/** The rule: applied once, not at all, or marked. Gives the marked names, and what breaks the rule. */
async function judge(app, files) {
  const orNone = (rows) => rows.catch((error) => (/(not|n't) exist/.test(error.message) ? [] : Promise.reject(error)));
  const history = await orNone(app.history());
  const marked = await orNone(app.values(`SELECT name FROM ${app.journalTable} WHERE state <> 'applied'`));
  const sums = await app.query('SELECT name, SUM(amount) AS total FROM effects GROUP BY name');

  const violations = [];
  for (const name of Object.keys(files).filter((file) => !file.endsWith('.down.sql'))) {
    const total = Number(sums.find((row) => name.startsWith(`${row.name}.`))?.total ?? 0);
    const isWrapped = app.isPostgres && /_(own|sql)\./.test(name);
    const isSound = marked.includes(name)
      ? !isWrapped && total >= 0 && total <= 2
      : total === (history.includes(name) ? 2 : 0);
    if (!isSound) violations.push({ name, total, applied: history.includes(name), marked: marked.includes(name) });
  }
  return { marked, violations, applied: history.length };
}

module.exports = { EFFECTS_TABLE, judge, mixedSet };

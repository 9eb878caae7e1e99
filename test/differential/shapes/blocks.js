// A block is a shape with steps inside it. `body(place)` gives their code.
const LEVELS = ['', '', '', 'READ COMMITTED', 'REPEATABLE READ', 'SERIALIZABLE'];

function isolationOf(pick) {
  const level = pick(...LEVELS);
  return level ? `{ isolationLevel: '${level}' }` : '{}';
}

const raw =
  (end) =>
  ({ run, body, pick, catalogue }) => {
    const [begin, after] = pick(...catalogue.rawTransactions);
    return [
      run(begin),
      `try { ${body()} ${run(end)} } catch (error) { ${run('ROLLBACK')} throw error; }`,
      after ? `finally { ${run(after)} }` : '',
    ];
  };

const unmanaged =
  (end) =>
  ({ body, pick }) => `{
    const transaction = await sequelize.transaction(${isolationOf(pick)});
    try { ${body({ hasTransaction: true })} } catch (error) { await transaction.rollback(); throw error; }
    await transaction.${end}();
  }`;

module.exports = {
  managed: ({ body, pick }) =>
    `await sequelize.transaction(${isolationOf(pick)}, async (transaction) => { ${body({ hasTransaction: true })} });`,
  unmanaged: unmanaged('commit'),
  unmanagedRollback: unmanaged('rollback'),
  raw: raw('COMMIT'),
  rawRollback: raw('ROLLBACK'),
  nested: ({ attempt, body }) =>
    attempt(`await sequelize.transaction({ transaction }, async (transaction) => { ${body()} });`),
  savepoint: ({ attempt, body, run, name, pick }) => [
    run(`SAVEPOINT ${name}`),
    `try { ${body()} ${run(`${pick('RELEASE', 'ROLLBACK TO')} SAVEPOINT ${name}`)} }`,
    `catch { ${attempt(run(`ROLLBACK TO SAVEPOINT ${name}`))} }`,
  ],
  caught: ({ attempt, body }) => attempt(body()),
  session: ({ run, see, body, session: [set, reset], catalogue }) => [
    run(set),
    `try { ${body()} ${see(catalogue.settingsQuery)} } finally { ${run(reset)} }`,
  ],
  sessionLeftSet: ({ run, see, body, session: [set], catalogue }) => [run(set), body(), see(catalogue.settingsQuery)],
};

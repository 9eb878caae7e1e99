// A shape turns a step (see render.js) into JavaScript. It names what it creates after the step, so any two combine.
// Rows with an id below 1 are the busy client's: no shape reads them, and only a backfill writes one, the row -1.

/** One table at a time, with no session state and no lock kept from one query to the next. */
const simple = {
  insert: ({ run, table, name }) => run(`INSERT INTO ${table} (name, amount) VALUES ('${name}', 10)`),
  update: ({ run, table }) => run(`UPDATE ${table} SET amount = amount + 1 WHERE id > 0`),
  backfill: ({ run, table }) => run(`UPDATE ${table} SET amount = amount + 2 WHERE id >= -1`),
  remove: ({ run, table }) => run(`DELETE FROM ${table} WHERE id = 5`),
  read: ({ see, table }) => see(`SELECT COUNT(*) AS n, SUM(amount) AS total FROM ${table} WHERE id > 0`),
  log: ({ run, name }) => run(`INSERT INTO audit (what) VALUES ('${name}')`),
  pause: ({ pause, pick }) => pause(pick(5, 20, 60)),
  bulkInsert: ({ call, table, name }) =>
    call('bulkInsert', `'${table}', [{ name: '${name}a', amount: 1 }, { name: "${name}'b", amount: 2 }]`),
  bulkUpdate: ({ call, table }) =>
    call('bulkUpdate', `'${table}', { amount: Sequelize.literal('amount * 2') }, { id: [1, 2] }`),
  bulkDelete: ({ call, table }) => call('bulkDelete', `'${table}', { id: 6 }`),
  boundValues: ({ options, table, name }) =>
    `await sequelize.query('UPDATE ${table} SET name = $1 WHERE id = $2', ${options(`bind: ['${name}', 3]`)});`,
  rowByRow: ({ options, table }) => `
    for (const row of await sequelize.query('SELECT id, amount FROM ${table} WHERE id IN (1, 2, 3) ORDER BY id', ${options("type: 'SELECT'")})) {
      await sequelize.query('UPDATE ${table} SET amount = :amount + 7 WHERE id = :id', ${options('replacements: row')});
    }`,
  insertLoop: ({ call, table, name }) =>
    `for (let row = 0; row < 40; row++) ${call('bulkInsert', `'${table}', [{ name: '${name} ' + row, amount: row }]`)}`,
  updateLoop: ({ run, table }) =>
    `for (let row = 0; row < 40; row++) ${run(`UPDATE ${table} SET amount = amount + 1 WHERE id = 2`)}`,
  addColumn: ({ call, table, name, pick }) =>
    call(
      'addColumn',
      `'${table}', '${name}', ${pick('Sequelize.TEXT', '{ type: Sequelize.INTEGER, allowNull: false, defaultValue: 3 }', "Sequelize.ENUM('a', 'b')")}`,
    ),
  addAndFill: ({ call, run, table, name }) => [
    call('addColumn', `'${table}', '${name}', Sequelize.INTEGER`),
    run(`UPDATE ${table} SET ${name} = amount WHERE id > 0`),
  ],
  renameColumn: ({ call, table, name }) => [
    call('addColumn', `'${table}', '${name}', Sequelize.INTEGER`),
    call('renameColumn', `'${table}', '${name}', '${name}_new'`),
  ],
  removeColumn: ({ call, table, name }) => [
    call('addColumn', `'${table}', '${name}', Sequelize.INTEGER`),
    call('removeColumn', `'${table}', '${name}'`),
  ],
  changeColumn: ({ call, table }) => call('changeColumn', `'${table}', 'name', Sequelize.STRING(90)`),
  addIndex: ({ call, table, name }) => call('addIndex', `'${table}', ['amount']`, `name: '${name}'`),
  addCheck: ({ call, table, name }) =>
    call(
      'addConstraint',
      `'${table}'`,
      `type: 'check', name: '${name}', fields: ['amount'], where: { amount: { [Sequelize.Op.gte]: 0 } }`,
    ),
  rawAlter: ({ run, table, name }) => run(`ALTER TABLE ${table} ADD ${name} int DEFAULT 1`),
  addUnlessThere: ({ call, options, table }) => `
    if (!(await queryInterface.describeTable('${table}', ${options()})).shared) {
      ${call('addColumn', `'${table}', 'shared', Sequelize.INTEGER`)}
    }`,
  createTable: ({ call, name }) => [
    call(
      'createTable',
      `'${name}', { id: { type: Sequelize.INTEGER, primaryKey: true, autoIncrement: true }, label: Sequelize.STRING }`,
    ),
    call('bulkInsert', `'${name}', [{ label: 'a' }, { label: 'b' }]`),
  ],
  renameTable: ({ call, name }) => [
    call('createTable', `'${name}', { label: Sequelize.STRING }`),
    call('renameTable', `'${name}', '${name}_new'`),
  ],
  dropTable: ({ call, name }) => [
    call('createTable', `'${name}', { label: Sequelize.STRING }`),
    call('dropTable', `'${name}'`),
  ],
  model: ({ options, table, name }) => `
    await sequelize
      .define('${name}', { name: Sequelize.STRING, amount: Sequelize.INTEGER }, { tableName: '${table}', timestamps: false })
      .create({ name: '${name}', amount: 4 }, ${options()});`,
  fileState: ({ atTop, options, name }) => {
    atTop('let calls = 0;');
    return `await queryInterface.bulkInsert('audit', [{ what: '${name} call ' + ++calls }], ${options()});`;
  },
  helperState: ({ atTop, call, table }) => {
    atTop("const counter = require('./lib/counter');");
    return call('bulkInsert', `'${table}', [{ name: 'ticket ' + counter.next(), amount: 1 }]`);
  },
  jsonState: ({ atTop, call, pick }) => {
    atTop("const prices = require('./lib/prices.json');");
    return [
      'for (const price of prices) price.amount *= 3;',
      call('bulkInsert', `'${pick('orders', 'accounts')}', prices`),
    ];
  },
  packageImport: ({ atTop, call, name }) => {
    atTop("const uuid = require('uuid');");
    return call('bulkInsert', `'audit', [{ what: uuid.v5('${name}', uuid.v5.URL) }]`);
  },
};

const anywhere = {
  copyTable: ({ run, table, name }) => run(`CREATE TABLE ${name} AS SELECT name, amount FROM ${table} WHERE id > 0`),
  view: ({ run, see, name }) => [
    run(`CREATE VIEW ${name} AS SELECT what FROM audit`),
    see(`SELECT COUNT(*) AS n FROM ${name}`),
  ],
  foreignKey: ({ call, table, name }) => [
    call(
      'createTable',
      `'${name}', { owner: { type: Sequelize.INTEGER, references: { model: '${table}', key: 'id' } } }`,
    ),
    call('bulkInsert', `'${name}', [{ owner: 1 }]`),
  ],
  twoStatements: ({ run, table, name }) =>
    run(`INSERT INTO audit (what) VALUES ('${name}'); UPDATE ${table} SET amount = amount + 3 WHERE id = 1`),
  insertThenAlter: ({ run, table, name }) =>
    run(`INSERT INTO audit (what) VALUES ('${name}'); ALTER TABLE ${table} ADD ${name} int`),
  lockingRead: ({ see, table }) => see(`SELECT amount FROM ${table} WHERE id = 1 FOR UPDATE`),
};

const outside = {
  caughtDuplicate: ({ attempt, run, table, name }) => [
    attempt(run(`INSERT INTO ${table} (name, amount) VALUES ('first', 1)`)),
    run(`INSERT INTO ${table} (name, amount) VALUES ('${name}', 1)`),
  ],
  caughtAlter: ({ attempt, call, table, name, pick }) =>
    attempt(call('addColumn', `'${table}', '${pick(name, name, 'amount')}', Sequelize.INTEGER`)),
  caughtUpdate: ({ attempt, run, table }) => attempt(run(`UPDATE ${table} SET amount = amount + 5 WHERE id = 1`)),
  caughtSyntaxError: ({ attempt, run }) => attempt(run('SELEC 1')),
  caughtSecondStatement: ({ attempt, run, name }) =>
    attempt(run(`INSERT INTO audit (what) VALUES ('${name}'); INSERT INTO missing VALUES (1)`)),
  caughtNowait: ({ attempt, run }) => attempt(run('SELECT id FROM pinned FOR UPDATE NOWAIT')),
  strayEnd: ({ run, pick }) => run(pick('COMMIT', 'ROLLBACK')),
  transactionInOneQuery: ({ run, table, name, pick }) =>
    run(
      `BEGIN; INSERT INTO audit (what) VALUES ('${name}'); UPDATE ${table} SET amount = amount + 9 WHERE id = 1; ${pick('COMMIT', 'COMMIT', 'ROLLBACK')}`,
    ),
  transactionPerBatch: ({ table }) => `
    for (const id of [3, 2, 1]) {
      await sequelize.transaction((transaction) =>
        sequelize.query('UPDATE ${table} SET amount = amount + 1 WHERE id = ' + id, { transaction }));
    }`,
};

/** Only in a transaction of Sequelize's. What goes beside it keeps off all that it may have locked. */
const inside = {
  writeBeside: ({ name }) => `await sequelize.query("INSERT INTO notes (what) VALUES ('${name}')");`,
  readBeside: ({ note }) => note("await sequelize.query('SELECT COUNT(*) AS n FROM audit', { type: 'SELECT' })"),
  transactionBeside: ({ name }) => `
    await sequelize.transaction((second) =>
      sequelize.query("INSERT INTO notes (what) VALUES ('${name}')", { transaction: second }));`,
  allAtOnce: ({ options, table, name }) => `
    await Promise.all(['a', 'b'].map((end) =>
      sequelize.query('ALTER TABLE ${table} ADD ${name}' + end + ' int', ${options()})));`,
  afterCommit: ({ name }) =>
    `transaction.afterCommit(() => sequelize.query("INSERT INTO notes (what) VALUES ('${name}')"));`,
};

const failing = {
  throws: () => "throw new Error('The file gives up');",
  missingTable: ({ run }) => run('UPDATE missing SET a = 1'),
  duplicate: ({ run, table }) => run(`INSERT INTO ${table} (name, amount) VALUES ('fresh', 1), ('first', 1)`),
  existingColumn: ({ call, table }) => call('addColumn', `'${table}', 'amount', Sequelize.INTEGER`),
  failingSecondStatement: ({ run, name }) =>
    run(`INSERT INTO audit (what) VALUES ('${name}'); INSERT INTO missing VALUES (1)`),
};

/** Long enough for a lock that is kept meanwhile to hold the busy client up for more than a second. */
const slow = {
  longPause: ({ pause }) => pause(1500),
  pacedBackfill: ({ run, pause, table }) =>
    [-1, 1, 2].flatMap((id) => [run(`UPDATE ${table} SET amount = amount + 1 WHERE id = ${id}`), pause(500)]),
  alterBothTables: ({ run, pause, name }) => [
    run(`ALTER TABLE accounts ADD ${name} int`),
    pause(150),
    run(`ALTER TABLE orders ADD ${name} int`),
  ],
};

/** Each branch has a table to itself, so the order in which they run does not show. */
const parallel = {
  parallelQueries: ({ name }) => `
    await Promise.all(['accounts', 'orders'].map((table) =>
      queryInterface.addColumn(table, '${name}', Sequelize.INTEGER)));`,
  parallelTransactions: ({ name }) => `
    await Promise.all(['accounts', 'orders'].map((table) =>
      sequelize.transaction((transaction) =>
        queryInterface.bulkInsert(table, [{ name: '${name}', amount: 1 }], { transaction }))));`,
  parallelMix: ({ name }) => `
    await Promise.all([
      queryInterface.bulkInsert('audit', [{ what: '${name}' }]),
      sequelize.transaction((transaction) => queryInterface.addColumn('accounts', '${name}', Sequelize.INTEGER, { transaction })),
      queryInterface.addIndex('orders', ['amount'], { name: '${name}' }),
    ]);`,
};

const modules = {
  'lib/counter.js': 'let count = 0;\nexports.next = () => ++count;\n',
  'lib/prices.json': '[{ "name": null, "amount": 5 }]\n',
};

module.exports = { groups: { simple, anywhere, outside, inside, failing, slow, parallel }, modules };

const { ADD, ALTER, KEY, pair, TABLE } = require('./kit');

const change = (definition) => `await q.changeColumn('TBL', 'must', { type: S.INTEGER, ${definition} });`;
const retype = (type) => `await q.changeColumn('TBL', 'exact', ${type});`;
const stamp = (method, fill) =>
  `await q.${method}('TBL', 'at', { type: S.DATE, allowNull: false, defaultValue: ${fill} });`;
const refer = (more) => `await q.changeColumn('TBL', 'n', { references: { model: 'parent', key: 'id' }, ${more} });`;
const UNIQUE = `${ALTER} ADD CONSTRAINT TBL_u UNIQUE (n)`;
const redefine = (options) => `await q.changeColumn('TBL', 'n', { type: S.INTEGER, ${options} });`;
const setAside = [`await q.renameColumn('TBL', 'n', 'old');`, `${ALTER} ADD n int`];
const swapColumn = (...copy) => [...setAside, ...copy, `${ALTER} DROP old`];
const swapTable = (...copy) => [`await q.renameTable('TBL', 'TBL_old');`, TABLE, ...copy, 'DROP TABLE TBL_old'];
const renames = (call, ...steps) => steps.map((step) => `await q.${call}'${step.replace(' ', "', '")}');`);
const renameColumns = (...steps) => renames("renameColumn('TBL', ", ...steps);

module.exports = {
  'dropping a column': pair('breaks-running-code', `await q.removeColumn('TBL', 'n');`, [ADD, `${ALTER} DROP x`]),
  'dropping a table': pair('breaks-running-code', `await q.dropTable('TBL');`, [
    'CREATE TABLE TBL_new (id int)',
    'DROP TABLE TBL_new',
  ]),
  'renaming a column': pair('breaks-running-code', `await q.renameColumn('TBL', 'n', 'x');`, [
    ADD,
    'UPDATE TBL SET x = n',
  ]),
  'renaming a table': pair('breaks-running-code', `await q.renameTable('TBL', 'TBL_new');`, [
    `await q.renameTable('TBL', 'TBL_new');`,
    'CREATE VIEW TBL AS SELECT * FROM TBL_new',
  ]),
  'renaming a table and its column': pair(
    'breaks-running-code',
    [`${ALTER} RENAME TO TBL_new`, `await q.renameColumn('TBL_new', 'n', 'x');`],
    [
      `${ALTER} RENAME TO TBL_new`,
      `await q.renameColumn('TBL_new', 'n', 'x');`,
      'CREATE VIEW TBL AS SELECT id, x AS n, word, must FROM TBL_new',
    ],
  ),
  'dropping a view': pair(
    'breaks-running-code',
    'DROP VIEW TBL_v',
    ['DROP VIEW TBL_v', 'CREATE VIEW TBL_v AS SELECT id, n FROM TBL'],
    'CREATE VIEW TBL_v AS SELECT id FROM TBL',
  ),
  'fewer decimals': pair(
    'data-loss',
    retype('S.DECIMAL(10, 0)'),
    `${ALTER} ADD x decimal(10, 0)`,
    `${ALTER} ADD exact decimal(10, 2)`,
  ),
  'a time cut to its date': pair(
    'data-loss',
    retype('S.DATEONLY'),
    `${ALTER} ADD x date`,
    `await q.addColumn('TBL', 'exact', S.DATE);`,
  ),
  'a required column': pair('breaks-running-code', `${ADD} NOT NULL`, `${ADD} NOT NULL DEFAULT 0`),
  'changeColumn drops NOT NULL': pair(
    'breaks-running-code',
    change('defaultValue: 2'),
    change('defaultValue: 2, allowNull: true'),
  ),
  'changeColumn drops a default': pair(
    'breaks-running-code',
    change('allowNull: false'),
    change('allowNull: false, defaultValue: 1'),
  ),
  'dropping a check': pair(
    'may-break-code',
    `${ALTER} DROP CONSTRAINT TBL_c`,
    `${ALTER} ALTER n SET DEFAULT 1`,
    `${ALTER} ADD CONSTRAINT TBL_c CHECK (n > 0)`,
  ),
  'dropping a foreign key': pair(
    'may-break-code',
    `await q.removeConstraint('TBL', 'TBL_f');`,
    ADD,
    `${ALTER} ADD CONSTRAINT TBL_f FOREIGN KEY (n) REFERENCES parent (id)`,
  ),
  truncating: pair(
    'data-loss',
    `await q.bulkDelete('TBL', null, { truncate: true });`,
    `await q.bulkDelete('TBL', { n: 0 });`,
  ),
  'deleting every row': pair('data-loss', `await q.bulkDelete('TBL', null);`, [
    'CREATE TABLE TBL_new (id int)',
    'TRUNCATE TBL_new',
  ]),
  'making a table again': pair(
    'data-loss',
    ['DROP TABLE IF EXISTS TBL', TABLE],
    ['CREATE TABLE TBL_old AS SELECT * FROM TBL', 'DROP TABLE TBL', TABLE, 'INSERT INTO TBL SELECT * FROM TBL_old'],
  ),
  'making a column again': pair(
    'data-loss',
    `await q.removeColumn('TBL', 'n'); await q.addColumn('TBL', 'n', S.BIGINT);`,
    [ADD, 'UPDATE TBL SET x = n', `${ALTER} DROP n`, `${ALTER} RENAME COLUMN x TO n`],
  ),
  'after an UPDATE that copies nothing': pair(
    'data-loss',
    ['UPDATE TBL SET n = 0 WHERE n < 0', `${ALTER} DROP n`, `${ALTER} ADD n int`],
    [ADD, 'UPDATE TBL SET n = 0, x = n', `${ALTER} DROP n`, `${ALTER} RENAME COLUMN x TO n`],
  ),
  'swapping a column for a new one': pair('data-loss', swapColumn(), swapColumn('UPDATE TBL SET n = old')),
  'swapping a table': pair('data-loss', swapTable(), swapTable('INSERT INTO TBL SELECT * FROM TBL_old')),
  'setting a column aside': pair('data-loss', setAside, [...setAside, 'UPDATE TBL SET n = old']),
  'setting a table aside': pair(
    'data-loss',
    swapTable().slice(0, -1),
    swapTable('INSERT INTO TBL SELECT * FROM TBL_old').slice(0, -1),
  ),
  'columns that swap their names': pair(
    'breaks-running-code',
    renameColumns('n spare', 'x n', 'spare x'),
    renameColumns('n spare', 'spare n'),
    ADD,
  ),
  'tables that do': pair(
    'breaks-running-code',
    renames('renameTable(', 'TBL TBL_spare', 'TBL_b TBL', 'TBL_spare TBL_b'),
    renames('renameTable(', 'TBL TBL_spare', 'TBL_spare TBL'),
    TABLE.replace('TBL', 'TBL_b'),
  ),
  'the same in one statement': pair(
    'data-loss',
    `${ALTER} DROP COLUMN n, ADD n bigint`,
    `${ALTER} ADD y int, ADD x bigint`,
  ),
  'another type': pair(
    'table-rewrite',
    `await q.changeColumn('TBL', 'n', S.BIGINT);`,
    `await q.changeColumn('TBL', 'word', S.STRING(40));`,
  ),
  'a shorter string': pair(
    'table-rewrite',
    `await q.changeColumn('TBL', 'word', S.STRING(5));`,
    `await q.addColumn('TBL', 'short', S.STRING(5));`,
  ),
  'dropping a default that inserts need': pair('breaks-running-code', `${ALTER} ALTER must DROP DEFAULT`, [
    `${ADD} DEFAULT 0`,
    `${ALTER} ALTER x DROP DEFAULT`,
  ]),
  'dropping a unique key': pair('may-break-code', `await q.removeConstraint('TBL', 'TBL_u');`, ADD, UNIQUE),
  'dropping a database': pair('data-loss', 'DROP DATABASE IF EXISTS no_such_TBL', [
    'CREATE DATABASE DBNAME_TBL',
    'DROP DATABASE DBNAME_TBL',
  ]),
  'a default that only a model would work out': pair(
    'breaks-running-code',
    stamp('changeColumn', 'S.NOW'),
    stamp('changeColumn', "S.fn('now')"),
    stamp('addColumn', "S.fn('now')"),
  ),
  'a required column with one': pair(
    'breaks-running-code',
    stamp('addColumn', 'S.NOW'),
    stamp('addColumn', "S.literal('CURRENT_TIMESTAMP')"),
  ),
  'another type beside references': pair(
    'no-effect',
    refer('type: S.BIGINT'),
    `await q.changeColumn('TBL', 'n', { type: S.INTEGER, comment: 'why' });`,
    KEY,
  ),
  'another onDelete beside the old key': pair('no-effect', refer("type: S.INTEGER, onDelete: 'CASCADE'"), ADD, KEY),
  'createTable for a table that exists': pair(
    'no-effect',
    `await q.createTable('TBL', { id: S.INTEGER, more: S.TEXT });`,
    `await q.createTable('TBL', { id: S.INTEGER, n: { type: S.INTEGER } });`,
  ),
  'a time that loses its date': pair(
    'data-loss',
    retype('S.TIME'),
    `${ALTER} ADD x time`,
    `await q.addColumn('TBL', 'exact', S.DATE);`,
  ),
  'a long number as a float': pair(
    'data-loss',
    retype("'FLOAT(24)'"),
    `${ALTER} ADD x float`,
    `${ALTER} ADD exact bigint`,
  ),
  'onDelete without references': pair('no-effect', redefine("onDelete: 'CASCADE'"), redefine('defaultValue: 1'), KEY),
  'unique: false': pair('no-effect', redefine('unique: false'), redefine('defaultValue: 1'), UNIQUE),
  'a named unique key that createTable passes over': pair(
    'no-effect',
    `await q.createTable('TBL_new', { a: { type: S.INTEGER, unique: 'ab' } });`,
    `await q.createTable('TBL_new', { a: { type: S.INTEGER, unique: true }, b: { type: S.INTEGER, primaryKey: true } });`,
  ),
  'onDelete inside references': pair(
    'no-effect',
    `await q.createTable('TBL_new', { a: { type: S.INTEGER, references: { model: 'TBL', key: 'id', onDelete: 'CASCADE' } } });`,
    `await q.createTable('TBL_new', { a: { type: S.INTEGER, references: { model: 'TBL', key: 'id' }, onDelete: 'CASCADE' } });`,
  ),
  'a copy of a table that leaves out a column': pair(
    'data-loss',
    swapTable('INSERT INTO TBL (id, n, must) SELECT id, n, must FROM TBL_old'),
    swapTable('INSERT INTO TBL SELECT DISTINCT * FROM TBL_old'),
  ),
  'after an UPDATE that only multiplies': pair(
    'data-loss',
    ['UPDATE TBL SET must = (must + 1) * 2', `${ALTER} DROP n`, `${ALTER} ADD n int`],
    [ADD, 'UPDATE TBL SET x = (n + 1) * 2', `${ALTER} DROP n`, `${ALTER} RENAME COLUMN x TO n`],
  ),
  'a copy without rows': pair(
    'data-loss',
    ...[' WHERE 1 = 0', ''].map((filter) => [
      TABLE.replace('TBL', 'TBL_new'),
      `INSERT INTO TBL_new SELECT * FROM TBL${filter}`,
      'DROP TABLE TBL',
      'ALTER TABLE TBL_new RENAME TO TBL',
    ]),
  ),
  "a table's copy that is never put back": pair(
    'data-loss',
    ...[[], ['INSERT INTO TBL SELECT * FROM TBL_old']].map((back) => [
      'CREATE TABLE TBL_old AS SELECT * FROM TBL',
      'DROP TABLE TBL',
      TABLE,
      ...back,
      'DROP TABLE TBL_old',
    ]),
  ),
  "a column's": pair(
    'data-loss',
    ...[[], ['UPDATE TBL SET n = aside']].map((back) => [
      `${ALTER} ADD aside int`,
      'UPDATE TBL SET aside = n',
      `${ALTER} DROP n`,
      `${ALTER} ADD n int`,
      ...back,
      `${ALTER} DROP aside`,
    ]),
  ),
};

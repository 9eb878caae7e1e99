// A pair is a hazard's rule, an unsafe change, and a safe one. A change is SQL, or JavaScript if it begins with "await".
// TBL stands for a table of its own, to which `start` adds, and DBNAME for the database.

const TABLE = 'CREATE TABLE TBL (id int PRIMARY KEY, n int, word varchar(20), must int NOT NULL DEFAULT 1)';
const ALTER = 'ALTER TABLE TBL';
const ADD = `${ALTER} ADD x int`;
const inOwn = (...statements) =>
  `await q.sequelize.transaction(async (transaction) => { ${statements.map((text) => `await sql("${text}", { transaction });`).join(' ')} });`;
const withEnum = (values) => `await q.addColumn('TBL', 'kind', S.ENUM(${values}));`;
const KEY = `${ALTER} ADD CONSTRAINT TBL_f FOREIGN KEY (n) REFERENCES parent (id)`;
const CHECK = `${ALTER} ADD CONSTRAINT TBL_c CHECK (n > 0)`;
const addKey = `await q.addConstraint('TBL', { type: 'foreign key', fields: ['n'], references: { table: 'parent', field: 'id' } });`;
const pair = (rule, unsafe, safe, start = []) => ({ rule, unsafe, safe, start });
/** For what only some servers have. The pattern is for `SELECT version()`. */
const only = (version, given) => ({ ...given, version });

const scriptOf = (steps) =>
  [steps]
    .flat(2)
    .map((step) => (step.startsWith('await') ? step : `await sql(${JSON.stringify(step)});`))
    .join('\n');

module.exports = { ADD, addKey, ALTER, CHECK, inOwn, KEY, only, pair, scriptOf, TABLE, withEnum };

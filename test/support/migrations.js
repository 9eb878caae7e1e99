/** A migration's text. In the bodies `q` is the query interface, `S` is Sequelize and `sql` sends a query. */
function migration(up, down = '', extra = '') {
  const step = (name, body) =>
    `  async ${name}(q, S) {\n    const sql = (text, options) => q.sequelize.query(text, options);\n    ${body}\n  },\n`;
  return `module.exports = {\n${step('up', up)}${down === null ? '' : step('down', down)}${extra}\n};\n`;
}

const create = (name) => `await q.createTable('${name}', { id: S.INTEGER });`;
const table = (name) => migration(create(name), `await q.dropTable('${name}');`);

/** '1-a.js', '2-b.js' and so on, each making a table. */
const tables = (...names) => Object.fromEntries(names.map((name, at) => [`${at + 1}-${name}.js`, table(name)]));

/** Holds a migration until the test lets it go on. */
const gate = (name = 'gate') => `
    require('fs').appendFileSync('${name}.reached', 'x');
    while (!require('fs').existsSync('${name}.open')) await new Promise((resolve) => setTimeout(resolve, 20));`;

const postDeploy = (text) => `// lockstep:post-deploy\n${text}`;

/** A post-deploy backfill's text, from that of its options. In a `batch` that `eachBatch` makes, `sql` sends a query. */
const backfill = (options) => postDeploy(`module.exports = require('sequelize-lockstep').backfill({ ${options} });\n`);
const eachBatch = (body) => `async batch(q, { where, range, rangeFor, transaction, Sequelize: S }) {
    const sql = (text, options) => q.sequelize.query(text, { transaction, ...options });
    ${body}
  }`;

module.exports = { backfill, create, eachBatch, gate, migration, postDeploy, table, tables };

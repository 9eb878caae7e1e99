const { mkdirSync, writeFileSync } = require('node:fs');
const { join } = require('node:path');

const SCRIPT = (table) => `module.exports = {
  up: (queryInterface, Sequelize) =>
    queryInterface.createTable('${table}', {
      id: { type: Sequelize.INTEGER, primaryKey: true },
      name: { type: Sequelize.STRING, allowNull: false },
    }),
  down: (queryInterface) => queryInterface.dropTable('${table}'),
};
`;
const SQL = (table) => `-- migrate:up
CREATE TABLE IF NOT EXISTS ${table} (id INTEGER, name VARCHAR(255) NOT NULL, PRIMARY KEY (id));
-- migrate:down
DROP TABLE ${table};
`;

/** So many one-table migrations: as scripts in `migrations`, and as the same SQL in `sql` for dbmate. */
function writeWorkload(dir, count) {
  for (const folder of ['migrations', 'sql']) mkdirSync(join(dir, folder), { recursive: true });
  for (let number = 1; number <= count; number++) {
    const stem = `${String(number).padStart(5, '0')}_create`;
    writeFileSync(join(dir, 'migrations', `${stem}.js`), SCRIPT(`table_${number}`));
    writeFileSync(join(dir, 'sql', `${stem}.sql`), SQL(`table_${number}`));
  }
  return dir;
}

const PEOPLE = 'CREATE TABLE people (id INTEGER PRIMARY KEY, name VARCHAR(200), email VARCHAR(200))';
const LOOP = (count) => `module.exports = {
  async up(queryInterface) {
    await queryInterface.sequelize.query('${PEOPLE}');
    const transaction = process.env.OWN_TRANSACTION && (await queryInterface.sequelize.transaction());
    for (let id = 1; id <= ${count}; id++) {
      await queryInterface.bulkInsert('people', [{ id, name: 'Person ' + id }], { transaction });
    }
    await transaction?.commit();
  },
};
`;
// With a letter beyond Latin-1, for which Node keeps the whole text in two bytes a character.
const cells = (id) => [id, `Łucja, who is person number ${id} of this table`, `person.${id}@example.com`];
const row = (id) => cells(id).map((cell, at) => (at ? `'${cell}'` : cell));

/** How a SQL file can hold rows: its start, each row, what stands between two, and its end. */
const FORMS = {
  statements: ['', (id) => `INSERT INTO people VALUES (${row(id).join(', ')})`, ';\n', ';\n'],
  'one statement': ['INSERT INTO people VALUES\n', (id) => `(${row(id).join(', ')})`, ',\n', ';\n'],
  COPY: ['COPY people FROM stdin;\n', (id) => cells(id).join('\t'), '\n', '\n\\.\n'],
};

function writeMigration(dir, name, text) {
  mkdirSync(join(dir, 'migrations'), { recursive: true });
  writeFileSync(join(dir, 'migrations', name), text);
  return dir;
}

/** One script that writes so many rows, one at a time. */
const writeLoop = (dir, count) => writeMigration(dir, '1-loop.js', LOOP(count));

/** One script that adds so many columns, one at a time, to twenty tables. */
const writeAlters = (dir, count) =>
  writeMigration(
    dir,
    '1-columns.js',
    `exports.up = async (queryInterface, { INTEGER }) => {
  for (let n = 0; n < 20; n++) await queryInterface.createTable('t' + n, { id: INTEGER });
  for (let n = 0; n < ${count}; n++) await queryInterface.addColumn('t' + (n % 20), 'c' + n, INTEGER);
};`,
  );

const ROUTINES_PER_FILE = 10;
/** A routine, and a trigger on a table. On PostgreSQL a trigger needs a function, so there the routine is that. */
const ROUTINE_AND_TRIGGER = {
  postgres: (table, name) => [
    `CREATE OR REPLACE FUNCTION ${name}() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN NEW.edits := NEW.edits + 1; RETURN NEW; END $$`,
    `CREATE TRIGGER on_${name} BEFORE UPDATE ON ${table} FOR EACH ROW EXECUTE FUNCTION ${name}()`,
  ],
  mysql: (table, name) => [
    `CREATE FUNCTION ${name}(edits INTEGER) RETURNS INTEGER DETERMINISTIC BEGIN RETURN edits + 1; END`,
    `CREATE TRIGGER on_${name} BEFORE UPDATE ON ${table} FOR EACH ROW BEGIN SET NEW.edits = ${name}(NEW.edits); END`,
  ],
};

/** Scripts that make so many routines and triggers in all. Each makes a table, and updates rows between triggers. */
function writeRoutines(dir, count, dialect) {
  for (let number = 1; number <= count / ROUTINES_PER_FILE; number++) {
    const table = `table_${number}`;
    const queries = Array.from({ length: ROUTINES_PER_FILE / 2 }, (_, at) => [
      ...ROUTINE_AND_TRIGGER[dialect](table, `count_${number}_${at}`),
      // Every other update is of the table that the file before made, as a backfill would be.
      `UPDATE table_${Math.max(1, number - (at % 2))} SET name = 'Edit ${number}.${at}' WHERE id <= 2`,
    ]).flat();
    writeMigration(
      dir,
      `${String(number).padStart(5, '0')}_routines.js`,
      `exports.up = async (queryInterface, { INTEGER, STRING }) => {
  await queryInterface.createTable('${table}', { id: { type: INTEGER, primaryKey: true }, name: STRING, edits: INTEGER });
  await queryInterface.bulkInsert('${table}', [1, 2, 3].map((id) => ({ id, name: 'Row ' + id, edits: 0 })));
${queries.map((query) => `  await queryInterface.sequelize.query(${JSON.stringify(query)});`).join('\n')}
};`,
    );
  }
  return dir;
}

/** One SQL file with so many rows, or of so many megabytes. */
function writeRows(dir, form, { rows = Infinity, megabytes = Infinity }) {
  const [start, lineOf, between, end] = FORMS[form];
  const lines = [];
  for (let bytes = 0; lines.length < rows && bytes < megabytes * 1e6;) {
    lines.push(lineOf(lines.length + 1));
    bytes += Buffer.byteLength(lines.at(-1) + between);
  }
  return writeMigration(dir, '1-rows.sql', `${PEOPLE};\n${start}${lines.join(between)}${end}`);
}

/** A project of 150 files and 30 models. Each table is created, and then gets three columns and an index in a file each. */
function writeProject(dir) {
  const COLUMNS = { title: 'STRING', state: `ENUM('new', 'done')`, total: 'INTEGER' };
  mkdirSync(join(dir, 'models'), { recursive: true });
  for (let number = 101; number <= 130; number++) {
    const table = `table_${number}`;
    const add = (step, call) => writeMigration(dir, `${number}-${step}.js`, `exports.up = (q, S) => q.${call};`);
    add('1', `createTable('${table}', { id: { type: S.INTEGER, primaryKey: true, autoIncrement: true } })`);
    for (const [name, type] of Object.entries(COLUMNS)) add(`2-${name}`, `addColumn('${table}', '${name}', S.${type})`);
    add('3', `addIndex('${table}', ['title'])`);
    const attributes = Object.entries(COLUMNS).map(([name, type]) => `${name}: DataTypes.${type}`);
    const options = `{ tableName: '${table}', timestamps: false, indexes: [{ fields: ['title'] }] }`;
    const model = `module.exports = (sequelize, DataTypes) => sequelize.define('${table}', { ${attributes} }, ${options});`;
    writeFileSync(join(dir, 'models', `${table}.js`), model);
  }
  return dir;
}

module.exports = { writeProject, writeAlters, writeLoop, writeRoutines, writeRows, writeWorkload };

// Sequelize does these without an error. Each case shows the harm under sequelize-cli, the finding, and that a file
// which follows the remedy is free of both.
const { KEY, scriptOf, TABLE, withEnum } = require('./hazards/kit');
const { migration, onBothEngines } = require('../../support');

const call = (method, column, definition) => `await q.${method}('TBL', '${column}', ${definition});`;
const stamp = (method, fill) => call(method, 'at', `{ type: S.DATE, allowNull: false, defaultValue: ${fill} }`);
const NOW = "S.fn('now')";
const REFERS = "type: S.INTEGER, references: { model: 'parent', key: 'id' }";
const INSERT = 'INSERT INTO TBL (id) VALUES (1)';
const VIEW = (column) => `CREATE OR REPLACE VIEW TBL_v AS SELECT ${column} AS shown FROM TBL`;
const IN_SCHEMA = `await q.createTable({ schema: 'TBL', tableName: 't' }, { kind: S.ENUM('a') });`;
const swapKey = (from, to, between = []) =>
  [
    `await q.removeConstraint('TBL', '${from}');`,
    between,
    `await q.addConstraint('TBL', { name: '${to}', type: 'foreign key', fields: ['x'], references: { table: 'parent', field: 'id' } });`,
  ].flat();

// `faulty` and `mended` are each an up and perhaps a down. `proof` fails, or finds no row, after the faulty one.
const CASES = {
  'changeColumn with Sequelize.NOW': {
    start: stamp('addColumn', NOW),
    faulty: { up: stamp('changeColumn', 'S.NOW') },
    finding: ['breaks-running-code', /never reach the database.*Sequelize\.fn\('now'\)/],
    mended: { up: stamp('changeColumn', NOW) },
    proof: [INSERT, 'SELECT at FROM TBL'],
  },
  'a required column with UUIDV4': {
    faulty: { up: call('addColumn', 'code', '{ type: S.UUID, allowNull: false, defaultValue: S.UUIDV4 }') },
    finding: ['breaks-running-code', /never reach the database.*allowNull: true/],
    mended: { up: call('addColumn', 'code', '{ type: S.UUID, allowNull: true, defaultValue: S.UUIDV4 }') },
    proof: [INSERT, 'SELECT id FROM TBL'],
  },
  'changeColumn with Sequelize.NOW for a date': {
    start: ['ALTER TABLE TBL ADD day date DEFAULT (CURRENT_DATE)'],
    faulty: { up: call('changeColumn', 'day', '{ type: S.DATEONLY, defaultValue: S.NOW }') },
    finding: ['breaks-running-code', /Sequelize\.literal\('\(CURRENT_DATE\)'\)/],
    mended: { up: call('changeColumn', 'day', "{ type: S.DATEONLY, defaultValue: S.literal('(CURRENT_DATE)') }") },
    proof: [INSERT, 'SELECT id FROM TBL WHERE day IS NOT NULL'],
  },
  'a required TEXT with a default': {
    dialect: 'mysql',
    faulty: { up: call('addColumn', 'bio', "{ type: S.TEXT, allowNull: false, defaultValue: 'none' }") },
    finding: ['breaks-running-code', /Put it in the type/],
    mended: { up: call('addColumn', 'bio', `{ type: "TEXT DEFAULT ('none')", allowNull: false }`) },
    proof: [INSERT, "SELECT id FROM TBL WHERE bio = 'none'"],
  },
  'changeColumn with a new enum value': {
    dialect: 'postgres',
    start: withEnum("'a'"),
    faulty: { up: call('changeColumn', 'kind', "S.ENUM('a', 'b')") },
    finding: ['no-effect', /ALTER TYPE enum_faulty\d+_kind ADD VALUE IF NOT EXISTS 'b'/],
    mended: { up: `ALTER TYPE "enum_TBL_kind" ADD VALUE IF NOT EXISTS 'b'` },
    proof: ["INSERT INTO TBL (id, kind) VALUES (1, 'b')", 'SELECT id FROM TBL'],
  },
  'changeColumn on a column with a collation': {
    dialect: 'mysql',
    start: ['ALTER TABLE TBL ADD code varchar(20) COLLATE utf8mb4_bin', "INSERT INTO TBL (id, code) VALUES (1, 'a')"],
    faulty: { up: call('changeColumn', 'code', 'S.STRING(40)') },
    finding: ['breaks-running-code', /Put COLLATE utf8mb4_bin after the type/],
    mended: { up: call('changeColumn', 'code', "'VARCHAR(40) COLLATE utf8mb4_bin'") },
    proof: ["SELECT id FROM TBL WHERE code <> 'A'"],
  },
  'renameColumn on a column with a collation': {
    dialect: 'mysql',
    start: [call('addColumn', 'code', 'S.UUID'), "INSERT INTO TBL (id, code) VALUES (1, 'a')"],
    faulty: { up: `await q.renameColumn('TBL', 'code', 'Code');` },
    finding: ['breaks-running-code', /RENAME COLUMN/],
    mended: { up: 'ALTER TABLE TBL RENAME COLUMN code TO Code' },
    proof: ["SELECT id FROM TBL WHERE code <> 'A'"],
  },
  'an enum type that down leaves in another schema': {
    dialect: 'postgres',
    start: 'CREATE SCHEMA TBL',
    faulty: { up: IN_SCHEMA, down: 'DROP TABLE TBL.t' },
    finding: ['undo-differs', /"down": DROP TYPE faulty\d+\.enum_t_kind\.$/],
    mended: { up: IN_SCHEMA, down: ['DROP TABLE TBL.t', 'DROP TYPE TBL.enum_t_kind'] },
    proof: ["SELECT WHERE to_regtype('TBL.enum_t_kind') IS NULL"],
  },
  'a foreign key that down adds again': {
    dialect: 'mysql',
    start:
      call('addColumn', 'x', 'S.INTEGER') + ` await sql('ALTER TABLE TBL ADD FOREIGN KEY (x) REFERENCES parent (id)');`,
    faulty: { up: swapKey('TBL_ibfk_1', 'TBL_k'), down: swapKey('TBL_k', 'TBL_ibfk_1') },
    finding: ['undo-differs', /addIndex with \{ name: 'x' \} before addConstraint/],
    mended: {
      up: swapKey('TBL_ibfk_1', 'TBL_k'),
      down: swapKey('TBL_k', 'TBL_ibfk_1', "await q.addIndex('TBL', ['x'], { name: 'x' });"),
    },
    proof: ["SHOW INDEX FROM TBL WHERE key_name = 'x'"],
  },
  'a cast to a shorter string': {
    dialect: 'postgres',
    start: "INSERT INTO TBL (id, word) VALUES (1, 'too long')",
    faulty: { up: 'ALTER TABLE TBL ALTER word TYPE varchar(3) USING word::varchar(3)' },
    finding: ['data-loss', /Leave the length out of USING/],
    mended: { up: 'ALTER TABLE TBL ALTER word TYPE varchar(8) USING word::varchar' },
    proof: ["SELECT id FROM TBL WHERE word = 'too long'"],
  },
  'a dropped column that a view reads, though its loss is accepted': {
    dialect: 'mysql',
    accept: 'breaks-running-code',
    start: [VIEW('n'), INSERT],
    faulty: { up: `await q.removeColumn('TBL', 'n');` },
    finding: ['breaks-dependent', /make it again without what is gone/],
    mended: { up: [`await q.removeColumn('TBL', 'n');`, VIEW('id')] },
    proof: ['SELECT shown FROM TBL_v'],
  },
  'a down that gives changeColumn "references"': {
    start: KEY,
    faulty: {
      up: call('changeColumn', 'n', '{ type: S.INTEGER, allowNull: false }'),
      down: call('changeColumn', 'n', `{ ${REFERS}, allowNull: true }`),
    },
    finding: ['undo-differs', /Leave "references" out in "down"/],
    mended: {
      up: call('changeColumn', 'n', '{ type: S.INTEGER, allowNull: false }'),
      down: call('changeColumn', 'n', '{ type: S.INTEGER, allowNull: true }'),
    },
    proof: [INSERT, 'SELECT id FROM TBL WHERE n IS NULL'],
  },
  'createTable under the name of an older table': {
    start: INSERT,
    faulty: { up: `await q.createTable('TBL', { id: S.INTEGER });`, down: `await q.dropTable('TBL');` },
    finding: ['undo-differs', /It is older than this file.*another name/],
    mended: { up: `await q.createTable('TBL_b', { id: S.INTEGER });`, down: `await q.dropTable('TBL_b');` },
    proof: ['SELECT id FROM TBL'],
  },
};

onBothEngines((engine) => {
  const cases = Object.entries(CASES)
    .filter(([, { dialect = engine.dialect }]) => dialect === engine.dialect)
    .flatMap(([title, each], at) =>
      ['faulty', 'mended'].map((side) => ({ ...each, ...each[side], title, side, table: `${side}${at}` })),
    );
  const codeOf = (steps, { table }) => scriptOf(steps).replaceAll('TBL', table);
  const parent = scriptOf('CREATE TABLE parent (id int PRIMARY KEY)');
  const start = { '0.js': migration(parent + cases.map((each) => codeOf([TABLE, each.start ?? []], each)).join('\n')) };
  const filesOf = (textOf) => ({
    ...start,
    ...Object.fromEntries(cases.map((each) => [`${each.table}.js`, textOf(each)])),
  });
  const bySide = (values) => Object.fromEntries(cases.map(({ title, side }, at) => [`${title}, ${side}`, values[at]]));

  test('under sequelize-cli the faulty files do their harm, and the mended ones do not', async () => {
    const app = await engine.app(filesOf((each) => migration(codeOf([each.up, each.down ?? []], each))));
    expect(await app.sequelizeCli(['db:migrate', '--url', app.url])).toExit(0);
    const holds = async ({ proof, table }) => {
      let rows;
      for (const sql of proof) rows = await app.query(sql.replaceAll('TBL', table));
      return rows.length > 0;
    };
    const results = [];
    for (const each of cases) results.push(await holds(each).catch(() => false));
    expect(bySide(results)).toEqual(bySide(cases.map(({ side }) => side === 'mended')));
  });

  test('a finding names the remedy, and goes once it is followed', async () => {
    const app = await engine.app(
      filesOf(
        (each) =>
          `// lockstep:accept ${['no-undo'].concat(each.accept ?? [])}\n` +
          migration(codeOf(each.up, each), each.down ? codeOf(each.down, each) : null),
      ),
    );
    const findings = (await app.run('rehearse --from 0')).all('finding');
    const remediesFor = ({ table, finding: [rule] }) =>
      findings.filter((each) => each.migration === `${table}.js` && each.rule === rule).map(({ remedy }) => remedy);
    const expected = ({ side, finding: [, remedy] }) =>
      side === 'faulty' ? expect.arrayContaining([expect.stringMatching(remedy)]) : [];
    expect(bySide(cases.map(remediesFor))).toEqual(bySide(cases.map(expected)));
  });
});

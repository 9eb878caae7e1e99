// For each hazard that strong_migrations, Squawk or Atlas lists: its rule, an unsafe change, and a safe one.
// A change is SQL, or JavaScript if it begins with "await". TBL stands for a table of its own, and `start` adds to that.

const TABLE = 'CREATE TABLE TBL (id int PRIMARY KEY, n int, word varchar(20), must int NOT NULL DEFAULT 1)';
const ALTER = 'ALTER TABLE TBL';
const ADD = `${ALTER} ADD x int`;
const inOwn = (...statements) =>
  `await q.sequelize.transaction(async (transaction) => { ${statements.map((text) => `await sql("${text}", { transaction });`).join(' ')} });`;
const change = (definition) => `await q.changeColumn('TBL', 'must', { type: S.INTEGER, ${definition} });`;
const withEnum = (values) => `await q.addColumn('TBL', 'kind', S.ENUM(${values}));`;
const setAside = [`await q.renameColumn('TBL', 'n', 'old');`, `${ALTER} ADD n int`];
const swapColumn = (...copy) => [...setAside, ...copy, `${ALTER} DROP old`];
const swapTable = (...copy) => [`await q.renameTable('TBL', 'TBL_old');`, TABLE, ...copy, 'DROP TABLE TBL_old'];
const renames = (call, ...steps) => steps.map((step) => `await q.${call}'${step.replace(' ', "', '")}');`);
const renameColumns = (...steps) => renames("renameColumn('TBL', ", ...steps);
const pair = (rule, unsafe, safe, start = []) => ({ rule, unsafe, safe, start });

const both = {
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
};

const KEY = `${ALTER} ADD CONSTRAINT TBL_f FOREIGN KEY (n) REFERENCES parent (id)`;
const CHECK = `${ALTER} ADD CONSTRAINT TBL_c CHECK (n > 0)`;
const addKey = `await q.addConstraint('TBL', { type: 'foreign key', fields: ['n'], references: { table: 'parent', field: 'id' } });`;
const PARTED = 'CREATE TABLE TBL_all (LIKE TBL) PARTITION BY RANGE (id)';
const ATTACH = 'ALTER TABLE TBL_all ATTACH PARTITION TBL FOR VALUES FROM (0) TO (9)';
const TRIGGER = (table) =>
  `CREATE TRIGGER t BEFORE UPDATE ON ${table} FOR EACH ROW EXECUTE FUNCTION suppress_redundant_updates_trigger()`;
const FUNCTION = (takes) => `CREATE FUNCTION TBL_f(${takes}) RETURNS int LANGUAGE sql AS 'SELECT a'`;

const postgres = {
  'an index': pair(
    'blocking-index',
    `await q.addIndex('TBL', ['n']);`,
    `await q.addIndex('TBL', ['n'], { concurrently: true });`,
  ),
  'a reference with its index': pair(
    'blocking-index',
    [`${ADD} REFERENCES parent`, 'CREATE INDEX ON TBL (x)'],
    [`${ADD} REFERENCES parent`, 'CREATE INDEX CONCURRENTLY ON TBL (x)'],
  ),
  'a unique constraint': pair('blocking-index', `await q.addConstraint('TBL', { type: 'unique', fields: ['n'] });`, [
    'CREATE UNIQUE INDEX CONCURRENTLY TBL_u ON TBL (n)',
    `${ALTER} ADD UNIQUE USING INDEX TBL_u`,
  ]),
  'a primary key': pair(
    'blocking-index',
    `${ALTER} ADD PRIMARY KEY (must)`,
    ['CREATE UNIQUE INDEX CONCURRENTLY TBL_u ON TBL (must)', `${ALTER} ADD PRIMARY KEY USING INDEX TBL_u`],
    `${ALTER} DROP CONSTRAINT TBL_pkey`,
  ),
  'one on a nullable column': pair(
    'blocking-index',
    `${ALTER} ADD PRIMARY KEY USING INDEX TBL_n`,
    `${ALTER} ADD PRIMARY KEY USING INDEX TBL_id`,
    [
      `${ALTER} DROP CONSTRAINT TBL_pkey`,
      'CREATE UNIQUE INDEX TBL_n ON TBL (n)',
      'CREATE UNIQUE INDEX TBL_id ON TBL (id)',
    ],
  ),
  'an exclusion constraint': pair(
    'blocking-index',
    `${ALTER} ADD EXCLUDE (n WITH =)`,
    'CREATE TABLE TBL_new (n int, EXCLUDE (n WITH =))',
  ),
  'a foreign key': pair('blocking-index', addKey, [`${KEY} NOT VALID`, `${ALTER} VALIDATE CONSTRAINT TBL_f`]),
  'a check': pair('blocking-index', CHECK, `${CHECK} NOT VALID`),
  'validating in the same transaction': pair(
    'blocking-index',
    inOwn(`${CHECK} NOT VALID`, `${ALTER} VALIDATE CONSTRAINT TBL_c`),
    [inOwn(`${CHECK} NOT VALID`), inOwn(`${ALTER} VALIDATE CONSTRAINT TBL_c`)],
  ),
  'NOT NULL': pair('blocking-index', `await q.changeColumn('TBL', 'n', { type: S.INTEGER, allowNull: false });`, [
    `${ALTER} ADD CONSTRAINT c CHECK (n IS NOT NULL) NOT VALID`,
    `${ALTER} VALIDATE CONSTRAINT c`,
    `${ALTER} ALTER n SET NOT NULL`,
    `${ALTER} DROP CONSTRAINT c`,
  ]),
  reindexing: pair('blocking-index', 'REINDEX TABLE TBL', 'REINDEX TABLE CONCURRENTLY TBL'),
  "a domain's new constraint": pair(
    'blocking-index',
    'ALTER DOMAIN TBL_d ADD CHECK (VALUE > 0)',
    'ALTER DOMAIN TBL_d ADD CHECK (VALUE > 0) NOT VALID',
    ['CREATE DOMAIN TBL_d int', `${ALTER} ADD x TBL_d`],
  ),
  'attaching a partition': pair(
    'blocking-index',
    ATTACH,
    [`${ALTER} ADD CONSTRAINT c CHECK (id >= 0 AND id < 9) NOT VALID`, `${ALTER} VALIDATE CONSTRAINT c`, ATTACH],
    PARTED,
  ),
  'a column of a domain with a constraint': pair(
    'table-rewrite',
    ['CREATE DOMAIN TBL_d int CHECK (VALUE > 0)', `${ALTER} ADD x TBL_d`],
    ['CREATE DOMAIN TBL_d int', `${ALTER} ADD x TBL_d`],
  ),
  'a volatile default': pair(
    'table-rewrite',
    `await q.addColumn('TBL', 'x', { type: S.UUID, defaultValue: S.literal('gen_random_uuid()') });`,
    [
      `${ALTER} ADD x uuid`,
      `${ALTER} ALTER x SET DEFAULT gen_random_uuid()`,
      `${ALTER} ADD y timestamptz DEFAULT now()`,
    ],
  ),
  'a serial column': pair('table-rewrite', `await q.addColumn('TBL', 'x', { type: S.INTEGER, autoIncrement: true });`, [
    ADD,
    'CREATE SEQUENCE TBL_s',
    `${ALTER} ALTER x SET DEFAULT nextval('TBL_s')`,
  ]),
  'an identity column': pair(
    'table-rewrite',
    `${ADD} GENERATED ALWAYS AS IDENTITY`,
    `${ALTER} ALTER id ADD GENERATED BY DEFAULT AS IDENTITY`,
  ),
  'a stored column': pair(
    'table-rewrite',
    `${ADD} GENERATED ALWAYS AS (n * 2) STORED`,
    'CREATE VIEW TBL_v AS SELECT n * 2 AS x FROM TBL',
  ),
  'the logging mode': pair('table-rewrite', `${ALTER} SET UNLOGGED`, `${ALTER} SET (fillfactor = 90)`),
  'the access method': pair(
    'table-rewrite',
    `${ALTER} SET ACCESS METHOD TBL_am`,
    `${ALTER} SET ACCESS METHOD heap`,
    'CREATE ACCESS METHOD TBL_am TYPE TABLE HANDLER heap_tableam_handler',
  ),
  'VACUUM FULL': pair('table-rewrite', 'VACUUM FULL TBL', 'VACUUM ANALYZE TBL'),
  CLUSTER: pair('table-rewrite', 'CLUSTER TBL USING TBL_pkey', `${ALTER} CLUSTER ON TBL_pkey`),
  'refreshing a view': pair(
    'table-rewrite',
    'REFRESH MATERIALIZED VIEW TBL_v',
    'REFRESH MATERIALIZED VIEW CONCURRENTLY TBL_v',
    ['CREATE MATERIALIZED VIEW TBL_v AS SELECT id FROM TBL', 'CREATE UNIQUE INDEX ON TBL_v (id)'],
  ),
  'a backfill in the transaction': pair('lock-held-over-writes', inOwn(ADD, 'UPDATE TBL SET x = 1'), [
    ADD,
    'UPDATE TBL SET x = 1',
  ]),
  'one in the same query': pair(
    'lock-held-over-writes',
    `${ADD}; UPDATE TBL SET x = 1`,
    `UPDATE TBL SET n = 1; ${ADD}`,
  ),
  'checking another table under the lock': pair(
    'lock-held-over-writes',
    inOwn('ALTER TABLE parent ADD TBL_x int', `${ALTER} VALIDATE CONSTRAINT TBL_c`),
    ['ALTER TABLE parent ADD TBL_x int', `${ALTER} VALIDATE CONSTRAINT TBL_c`],
    `${CHECK} NOT VALID`,
  ),
  'one under LOCK': pair(
    'lock-held-over-writes',
    ['LOCK TBL', 'UPDATE TBL SET n = 1'],
    inOwn(ADD, 'CREATE TABLE TBL_new (id int)', 'INSERT INTO TBL_new VALUES (1)', 'UPDATE TBL_new SET id = 2'),
  ),
  'dropping an index': pair(
    'brief-lock',
    `await q.removeIndex('TBL', 'TBL_i');`,
    `await q.removeIndex('TBL', 'TBL_i', { concurrently: true });`,
    'CREATE INDEX TBL_i ON TBL (n)',
  ),
  'detaching a partition': pair(
    'brief-lock',
    'ALTER TABLE TBL_all DETACH PARTITION TBL',
    'ALTER TABLE TBL_all DETACH PARTITION TBL CONCURRENTLY',
    [PARTED, ATTACH],
  ),
  'a trigger': pair('brief-lock', TRIGGER('TBL'), ['CREATE TABLE TBL_new (id int)', TRIGGER('TBL_new')]),
  'truncating in a cascade': pair(
    'data-loss',
    ['CREATE TABLE TBL_new (id int PRIMARY KEY)', `${ADD} REFERENCES TBL_new`, 'TRUNCATE TBL_new CASCADE'],
    'DELETE FROM TBL WHERE id < 0',
  ),
  'a column that goes with its type': pair(
    'data-loss',
    ['DROP TYPE enum_TBL_kind CASCADE', withEnum("'a', 'b', 'c'")],
    "ALTER TYPE enum_TBL_kind ADD VALUE 'c'",
    withEnum("'a', 'b'"),
  ),
  'renaming an enum value': pair(
    'breaks-running-code',
    "ALTER TYPE enum_TBL_kind RENAME VALUE 'a' TO 'c'",
    "ALTER TYPE enum_TBL_kind ADD VALUE 'c' BEFORE 'a'",
    withEnum("'a', 'b'"),
  ),
  'removing one': pair(
    'breaks-running-code',
    ["CREATE TYPE TBL_e AS ENUM ('a')", `${ALTER} ALTER kind TYPE TBL_e USING kind::text::TBL_e`],
    "CREATE TYPE TBL_e AS ENUM ('a')",
    withEnum("'a', 'b'"),
  ),
  'renaming a type': pair(
    'may-break-code',
    'ALTER TYPE enum_TBL_kind RENAME TO TBL_e',
    ['DROP TYPE TBL_unused', "CREATE TYPE TBL_e AS ENUM ('a')"],
    [withEnum("'a'"), "CREATE TYPE TBL_unused AS ENUM ('a')"],
  ),
  'one that Sequelize casts to': pair(
    'breaks-running-code',
    'ALTER TYPE enum_TBL_kinds RENAME TO TBL_e',
    "ALTER TYPE enum_TBL_kinds ADD VALUE 'b'",
    ["CREATE TYPE enum_TBL_kinds AS ENUM ('a')", `${ALTER} ADD kinds enum_TBL_kinds[]`],
  ),
  'dropping a function': pair('breaks-running-code', 'DROP FUNCTION TBL_f', 'DROP FUNCTION TBL_t', [
    FUNCTION('a int'),
    "CREATE FUNCTION TBL_t() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NEW; END'",
  ]),
  'changing its arguments': pair(
    'may-break-code',
    ['DROP FUNCTION TBL_f', FUNCTION('a int, b int')],
    FUNCTION('a int, b int'),
    FUNCTION('a int'),
  ),
  'dropping a sequence': pair(
    'breaks-running-code',
    'DROP SEQUENCE TBL_s',
    [`${ALTER} ALTER n SET DEFAULT nextval('TBL_s')`, 'ALTER SEQUENCE TBL_s OWNED BY TBL.n'],
    'CREATE SEQUENCE TBL_s',
  ),
  'a column that is computed no more': pair(
    'may-break-code',
    `${ALTER} ALTER x DROP EXPRESSION`,
    `${ALTER} ALTER x SET STATISTICS 50`,
    `${ADD} GENERATED ALWAYS AS (n * 2) STORED`,
  ),
  'dropping an extension': pair(
    'may-break-code',
    'DROP EXTENSION tablefunc',
    'CREATE EXTENSION citext',
    'CREATE EXTENSION IF NOT EXISTS tablefunc',
  ),
  'disabling a trigger': pair(
    'may-break-code',
    `${ALTER} DISABLE TRIGGER t`,
    'ALTER TRIGGER t ON TBL RENAME TO u',
    TRIGGER('TBL'),
  ),
  'an identity that takes no values': pair(
    'may-break-code',
    `${ALTER} ALTER id ADD GENERATED ALWAYS AS IDENTITY`,
    `${ALTER} ALTER id ADD GENERATED BY DEFAULT AS IDENTITY`,
  ),
  'renaming a schema': pair('breaks-running-code', 'ALTER SCHEMA TBL RENAME TO TBL_new', 'CREATE SCHEMA TBL_new', [
    'CREATE SCHEMA TBL',
    'CREATE TABLE TBL.a (id int)',
  ]),
  'dropping a schema': pair('breaks-running-code', 'DROP SCHEMA TBL CASCADE', 'DROP SCHEMA TBL_empty', [
    'CREATE SCHEMA TBL',
    'CREATE TABLE TBL.a (id int)',
    'CREATE SCHEMA TBL_empty',
  ]),
  'a json column': pair(
    'may-break-code',
    `await q.addColumn('TBL', 'x', S.JSON);`,
    `await q.addColumn('TBL', 'x', S.JSONB);`,
  ),
  'dropping NOT NULL': pair('may-break-code', `${ALTER} ALTER must DROP NOT NULL`, `${ALTER} ALTER must SET DEFAULT 2`),
  'dropping a primary key': pair(
    'may-break-code',
    `${ALTER} DROP CONSTRAINT TBL_pkey`,
    `${ALTER} RENAME CONSTRAINT TBL_pkey TO TBL_key`,
  ),
};

const changeKind = (type, values) => `${ALTER} MODIFY kind ${type}(${values})`;
const ON_UPDATE = 'ON UPDATE CURRENT_TIMESTAMP';
const changeStamp = (more) =>
  `await q.changeColumn('TBL', 'at', { type: S.DATE, defaultValue: S.literal('CURRENT_TIMESTAMP ${more}') });`;
const RANGES = `${ALTER} PARTITION BY RANGE (id) (PARTITION a VALUES LESS THAN (9), PARTITION b VALUES LESS THAN (99))`;
const ADD_RANGE = `${ALTER} ADD PARTITION (PARTITION c VALUES LESS THAN (999))`;
const PROCEDURE = 'CREATE PROCEDURE TBL_p() SELECT 1';
const FILLER = 'CREATE TRIGGER TBL_t BEFORE INSERT ON TBL FOR EACH ROW SET NEW.n = 1';

const mysql = {
  'swapping names in one statement': pair(
    'breaks-running-code',
    `${ALTER} CHANGE n x int, CHANGE x n int`,
    `${ALTER} CHANGE n n int, CHANGE x x int`,
    ADD,
  ),
  'requiring a column': pair(
    'may-break-code',
    `${ALTER} MODIFY n int NOT NULL`,
    `${ALTER} MODIFY n int NOT NULL DEFAULT 0`,
  ),
  'dropping a procedure': pair(
    'breaks-running-code',
    'DROP PROCEDURE TBL_p',
    ['DROP PROCEDURE TBL_p', PROCEDURE],
    PROCEDURE,
  ),
  'dropping a trigger': pair('may-break-code', 'DROP TRIGGER TBL_t', ['DROP TRIGGER TBL_t', FILLER], FILLER),
  'a foreign key': pair(
    'blocking-index',
    addKey,
    inOwn('SET foreign_key_checks = 0', KEY, 'SET foreign_key_checks = 1'),
  ),
  'a reference': pair(
    'blocking-index',
    `await q.addColumn('TBL', 'x', { type: S.INTEGER, references: { model: 'parent', key: 'id' } });`,
    `await q.createTable('TBL_new', { x: { type: S.INTEGER, references: { model: 'TBL', key: 'id' } } });`,
  ),
  'a check': pair('blocking-index', CHECK, 'CREATE TABLE TBL_new (n int, CHECK (n > 0))'),
  'a full-text index': pair(
    'blocking-index',
    `await q.addIndex('TBL', ['word'], { type: 'FULLTEXT' });`,
    `await q.addIndex('TBL', ['word'], { unique: true });`,
  ),
  'a spatial index': pair(
    'blocking-index',
    'CREATE SPATIAL INDEX i ON TBL (place)',
    'CREATE INDEX i ON TBL (n)',
    `${ALTER} ADD place point NOT NULL`,
  ),
  'the COPY algorithm': pair('table-rewrite', `${ADD}, ALGORITHM=COPY`, `${ADD}, ALGORITHM=INPLACE`),
  'a shared lock': pair('table-rewrite', `${ADD}, LOCK=SHARED`, `${ADD}, LOCK=NONE`),
  'an exclusive lock': pair(
    'blocking-index',
    'CREATE INDEX i ON TBL (n) LOCK=EXCLUSIVE',
    'CREATE INDEX i ON TBL (n) LOCK=DEFAULT',
  ),
  'an expression as default': pair(
    'table-rewrite',
    `${ALTER} ADD x int DEFAULT (must + 1)`,
    `${ALTER} ADD x datetime DEFAULT CURRENT_TIMESTAMP AFTER id`,
  ),
  'a counter column': pair('table-rewrite', `${ADD} AUTO_INCREMENT UNIQUE`, `${ALTER} AUTO_INCREMENT = 100`),
  'a stored column': pair('table-rewrite', `${ADD} AS (n * 2) STORED`, `${ADD} AS (n * 2) VIRTUAL`),
  'dropping a primary key': pair(
    'table-rewrite',
    `${ALTER} DROP PRIMARY KEY`,
    `await q.removeIndex('TBL', 'i');`,
    'CREATE INDEX i ON TBL (n)',
  ),
  'another primary key': pair(
    'table-rewrite',
    `${ALTER} DROP PRIMARY KEY, ADD PRIMARY KEY (id, must)`,
    `${ALTER} ADD UNIQUE (id, must)`,
  ),
  'another character set': pair(
    'table-rewrite',
    `${ALTER} CONVERT TO CHARACTER SET latin1`,
    `${ALTER} DEFAULT CHARSET latin1`,
  ),
  'another engine': pair('table-rewrite', `${ALTER} ENGINE=MyISAM`, `${ALTER} COMMENT 'why'`),
  partitioning: pair('table-rewrite', RANGES, 'OPTIMIZE TABLE TBL'),
  'ending that': pair('table-rewrite', `${ALTER} REMOVE PARTITIONING`, ADD_RANGE, RANGES),
  'dropping a partition': pair('data-loss', `${ALTER} DROP PARTITION a`, ADD_RANGE, RANGES),
  'removing an enum value': pair(
    'breaks-running-code',
    `await q.changeColumn('TBL', 'kind', S.ENUM('a'));`,
    `await q.changeColumn('TBL', 'kind', S.ENUM('a', 'b', 'c'));`,
    withEnum("'a', 'b'"),
  ),
  'putting one before the others': pair(
    'table-rewrite',
    changeKind('enum', "'c', 'a', 'b'"),
    changeKind('enum', "'a', 'b', 'c'"),
    withEnum("'a', 'b'"),
  ),
  'reordering a set': pair(
    'table-rewrite',
    changeKind('set', "'b', 'a'"),
    changeKind('set', "'a', 'b', 'c'"),
    `${ALTER} ADD kind set('a', 'b')`,
  ),
  "removing a set's value": pair(
    'breaks-running-code',
    changeKind('set', "'a'"),
    `${ALTER} ALTER kind SET DEFAULT 'a'`,
    `${ALTER} ADD kind set('a', 'b')`,
  ),
  'a set that outgrows its byte': pair(
    'table-rewrite',
    changeKind('set', "'a','b','c','d','e','f','g','h','i'"),
    changeKind('set', "'a','b','c','d','e','f','g','h'"),
    `${ALTER} ADD kind set('a', 'b')`,
  ),
  'dropping NOT NULL': pair(
    'may-break-code',
    `${ALTER} MODIFY must int DEFAULT 1`,
    `${ALTER} ALTER must SET DEFAULT 2`,
  ),
  'optimizing with a full-text index': pair(
    'table-rewrite',
    'OPTIMIZE TABLE TBL',
    'ANALYZE TABLE TBL',
    'CREATE FULLTEXT INDEX i ON TBL (word)',
  ),
  'changeColumn drops ON UPDATE': pair(
    'breaks-running-code',
    changeStamp(''),
    changeStamp(ON_UPDATE),
    `${ALTER} ADD at datetime DEFAULT CURRENT_TIMESTAMP ${ON_UPDATE}`,
  ),
  'a backfill under LOCK TABLES': pair(
    'lock-held-over-writes',
    ['LOCK TABLES TBL WRITE', 'UPDATE TBL SET n = 1', 'UNLOCK TABLES'],
    [ADD, 'UPDATE TBL SET x = 1'],
  ),
};

module.exports = { PAIRS: { postgres: { ...both, ...postgres }, mysql: { ...both, ...mysql } }, TABLE };

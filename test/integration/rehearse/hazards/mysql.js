const { ADD, addKey, ALTER, CHECK, inOwn, KEY, only, pair, withEnum } = require('./kit');

const changeKind = (type, values) => `${ALTER} MODIFY kind ${type}(${values})`;
const ON_UPDATE = 'ON UPDATE CURRENT_TIMESTAMP';
const changeStamp = (more) =>
  `await q.changeColumn('TBL', 'at', { type: S.DATE, defaultValue: S.literal('CURRENT_TIMESTAMP ${more}') });`;
const RANGES = `${ALTER} PARTITION BY RANGE (id) (PARTITION a VALUES LESS THAN (9), PARTITION b VALUES LESS THAN (99))`;
const ADD_RANGE = `${ALTER} ADD PARTITION (PARTITION c VALUES LESS THAN (999))`;
const PROCEDURE = 'CREATE PROCEDURE TBL_p() SELECT 1';
const FILLER = 'CREATE TRIGGER TBL_t BEFORE INSERT ON TBL FOR EACH ROW SET NEW.n = 1';
const ORACLE = /^(?!5|.*MariaDB)/;
const retext = (type) => `await q.changeColumn('TBL', 'code', ${type});`;
const EXACT = `${ALTER} ADD code varchar(20) COLLATE utf8mb4_bin`;
const VIEW = (column) => `CREATE OR REPLACE VIEW TBL_v AS SELECT ${column} AS shown FROM TBL`;
const numbered = (count) => Array.from({ length: count }, (_, at) => `'${at}'`).join();

module.exports = {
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
  'reordering an enum': pair(
    'table-rewrite',
    changeKind('enum', "'b', 'a'"),
    `${ALTER} ALTER kind SET DEFAULT 'b'`,
    withEnum("'a', 'b'"),
  ),
  'an enum that outgrows its byte': pair(
    'table-rewrite',
    changeKind('enum', numbered(256)),
    changeKind('enum', numbered(255)),
    `${ALTER} ADD kind enum(${numbered(2)})`,
  ),
  "a value among a set's": pair(
    'table-rewrite',
    changeKind('set', "'a', 'c', 'b'"),
    changeKind('set', "'a', 'b', 'c'"),
    `${ALTER} ADD kind set('a', 'b')`,
  ),
  'a first primary key': pair(
    'table-rewrite',
    `${ALTER} ADD PRIMARY KEY (id)`,
    'CREATE INDEX i ON TBL (id)',
    `${ALTER} DROP PRIMARY KEY`,
  ),
  "a stored column's expression": pair(
    'table-rewrite',
    `${ALTER} MODIFY x int AS (n * 3) STORED`,
    `${ALTER} ADD y int AS (n * 3) VIRTUAL`,
    `${ADD} AS (n * 2) STORED`,
  ),
  "a column's character set": pair(
    'table-rewrite',
    `${ALTER} MODIFY word varchar(20) CHARACTER SET utf16`,
    `${ALTER} ADD x varchar(20) CHARACTER SET utf16`,
  ),
  'a column before the others, where that copies the table': pair(
    'table-rewrite',
    `${ADD} FIRST`,
    'CREATE TABLE TBL_new (x int, id int)',
    `${ALTER} ENGINE=MyISAM`,
  ),
  "a routine's arguments": pair(
    'may-break-code',
    ['DROP PROCEDURE TBL_p', PROCEDURE.replace('()', '(a int)')],
    ['DROP PROCEDURE TBL_p', `${PROCEDURE}, 2`],
    PROCEDURE,
  ),
  'hiding a column': only(/^(?!5)/, pair('may-break-code', `${ALTER} MODIFY n int INVISIBLE`, `${ADD} INVISIBLE`)),
  'dropping an index under a lock': only(
    ORACLE,
    pair('table-rewrite', 'DROP INDEX i ON TBL LOCK=EXCLUSIVE', 'DROP INDEX i ON TBL', 'CREATE INDEX i ON TBL (n)'),
  ),
  'enforcing a check': only(
    ORACLE,
    pair(
      'blocking-index',
      `${ALTER} ALTER CHECK TBL_c ENFORCED`,
      `${ALTER} ADD CONSTRAINT TBL_d CHECK (n < 9) NOT ENFORCED`,
      `${CHECK} NOT ENFORCED`,
    ),
  ),
  'dropping system versioning': only(
    /MariaDB/,
    pair(
      'data-loss',
      `${ALTER} DROP SYSTEM VERSIONING`,
      'CREATE TABLE TBL_new AS SELECT * FROM TBL FOR SYSTEM_TIME ALL',
      `${ALTER} ADD SYSTEM VERSIONING`,
    ),
  ),
  'changeColumn resets a collation': pair(
    'breaks-running-code',
    retext('S.STRING(40)'),
    retext("'VARCHAR(40) COLLATE utf8mb4_bin'"),
    EXACT,
  ),
  'MODIFY does': pair(
    'breaks-running-code',
    `${ALTER} MODIFY code varchar(40)`,
    `${ALTER} MODIFY code varchar(40) COLLATE utf8mb4_bin`,
    EXACT,
  ),
  'MODIFY drops a default': pair(
    'breaks-running-code',
    `${ALTER} MODIFY must int NOT NULL COMMENT 'why'`,
    `${ALTER} MODIFY must int NOT NULL DEFAULT 1 COMMENT 'why'`,
  ),
  'a view that outlives its column': pair('breaks-dependent', `${ALTER} DROP n`, [ADD, VIEW('x')], VIEW('n')),
  'a trigger that does': pair('breaks-dependent', `${ALTER} CHANGE n x int`, `${ALTER} CHANGE n n int`, FILLER),
  'a procedure that outlives its table': pair(
    'breaks-dependent',
    'DROP TABLE TBL',
    [`${ALTER} RENAME TO TBL_new`, 'CREATE VIEW TBL AS SELECT * FROM TBL_new'],
    `${PROCEDURE} FROM TBL`,
  ),
  'text cut in a lenient mode': pair(
    'data-loss',
    inOwn("SET sql_mode = ''", `${ALTER} MODIFY word varchar(5)`, 'SET sql_mode = DEFAULT'),
    inOwn("SET sql_mode = ''", `${ALTER} MODIFY word varchar(40)`, 'SET sql_mode = DEFAULT'),
  ),
  'text that is rounded as a number': pair(
    'data-loss',
    `await q.changeColumn('TBL', 'word', S.DECIMAL);`,
    `await q.addColumn('TBL', 'x', S.DECIMAL(10, 2));`,
  ),
  'an expression as the default of a TEXT': pair('table-rewrite', `${ALTER} ADD x text DEFAULT (CONCAT(id, 'x'))`, [
    `${ALTER} ADD x text`,
    `${ALTER} MODIFY x text DEFAULT (CONCAT(id, 'x'))`,
  ]),
  'collate as an option': pair(
    'no-effect',
    `await q.addColumn('TBL', 'x', { type: S.STRING, collate: 'utf8mb4_bin' });`,
    `await q.addColumn('TBL', 'x', 'VARCHAR(9) COLLATE utf8mb4_bin');`,
  ),
  'a required column, unless the server fills it': pair('breaks-running-code', `${ADD} NOT NULL`, [
    `${ALTER} ADD kind enum('a', 'b') NOT NULL, ADD x int NOT NULL`,
    FILLER.replace('NEW.n', 'NEW.x'),
  ]),
  'a new name, unless only its case is new': pair(
    'breaks-running-code',
    `${ALTER} CHANGE n m int`,
    `${ALTER} CHANGE n N int`,
  ),
  'a trigger that inserts by position': pair('breaks-dependent', 'ALTER TABLE TBL_log ADD x int', ADD, [
    'CREATE TABLE TBL_log (id int)',
    'CREATE TRIGGER TBL_t AFTER INSERT ON TBL FOR EACH ROW INSERT INTO TBL_log VALUES (NEW.id)',
  ]),
};

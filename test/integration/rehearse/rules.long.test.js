const { cpSync } = require('node:fs');
const { join } = require('node:path');
const { create, migration, onBothEngines, onMysql, onPostgres, ROOT, table, tables } = require('../../support');

const send = (...statements) => statements.map((text) => `await sql(${JSON.stringify(text)});`).join(' ');
// A down that sent nothing would count as none.
const both = (up, down, extra) => migration(send(...[up].flat()), down && send(...[down].flat(), 'SELECT 1'), extra);
const START = both(
  ['CREATE TABLE p (id int PRIMARY KEY)', 'CREATE TABLE a (id int PRIMARY KEY, n int, word varchar(10), p_id int)'],
  [],
);
const ADD_X = ['ALTER TABLE a ADD x int', 'ALTER TABLE a DROP COLUMN x'];

/** Rehearses all the cases in one run, each a migration of its own, and compares the rules that each raised. */
async function expectRules(engine, cases) {
  const nameOf = (title, at) => `${100 + at}-${title.replace(/\W+/g, '-')}.js`;
  const app = await engine.app({
    '000.js': START,
    ...Object.fromEntries(cases.map(([title, text], at) => [nameOf(title, at), text])),
  });
  const result = await app.run('rehearse --from 000');
  expect(result.all('rehearsal.done').length === cases.length || result.stdout).toBe(true);
  const raisedBy = (name) =>
    [...new Set(result.all('finding').flatMap(({ migration, rule }) => (migration === name ? [rule] : [])))].sort();
  expect(Object.fromEntries(cases.map(([title], at) => [title, raisedBy(nameOf(title, at))]))).toEqual(
    Object.fromEntries(cases.map(([title, , ...rules]) => [title, rules.sort()])),
  );
  for (const { object, remedy } of result.all('finding')) expect(Boolean(object && remedy)).toBe(true);
  return result;
}

onBothEngines((engine) => {
  test('the example migrations rehearse clean', async () => {
    const app = await engine.app();
    cpSync(join(ROOT, 'migrations'), join(app.dir, 'migrations'), { recursive: true });
    const result = await app.run('rehearse --fail-on warning');
    expect(result).toExit(0);
    expect(result.all('finding')).toEqual([]);
    expect(result.all('rehearsal.done')[2]).toMatchObject({
      sql: [expect.stringMatching(/ALTER TABLE .*customers. ADD/)],
      undoSql: [expect.stringMatching(/DROP/)],
      durationMs: expect.any(Number),
      locks: engine.isPostgres ? { customers: 'AccessExclusiveLock' } : {},
    });
  });

  test('the undo rules, and a broken undo spoils no later verdict', async () => {
    const result = await expectRules(engine, [
      ['a faithful undo', table('b')],
      [
        'down throws half way',
        migration(create('c') + create('d'), `await q.dropTable('c'); throw new Error('boom');`, 'transaction: false'),
        'undo-fails',
        ...(engine.isPostgres ? ['not-atomic'] : []),
      ],
      ['it needs what the one before made', both('CREATE VIEW v AS SELECT * FROM c', 'DROP VIEW v')],
      ['up fails after down', both('CREATE TABLE e (id int)', []), 'undo-differs', 'undo-fails'],
      ['down never settles', migration('', 'await new Promise(() => {});'), 'undo-fails'],
      [
        'a default is not restored',
        both('ALTER TABLE a ALTER n SET DEFAULT 1', 'ALTER TABLE a ALTER n SET DEFAULT 2'),
        'undo-differs',
      ],
      ['a view is not restored', both('CREATE OR REPLACE VIEW v AS SELECT * FROM d', []), 'undo-differs'],
      ['a view with a check', both('CREATE VIEW w AS SELECT id FROM a WITH CHECK OPTION', 'DROP VIEW w')],
      [
        'that is not restored',
        both(
          'CREATE OR REPLACE VIEW w AS SELECT id FROM a WHERE n > 0 WITH CHECK OPTION',
          'CREATE OR REPLACE VIEW w AS SELECT id FROM a',
        ),
        'undo-differs',
      ],
      [
        'a constraint is not restored',
        both('CREATE TABLE f (id int, CONSTRAINT positive CHECK (id > 0))', 'DROP TABLE f'),
      ],
      [
        'it is dropped for good',
        both('ALTER TABLE f DROP CONSTRAINT positive', []),
        'may-break-code',
        'undo-differs',
        'undo-fails',
      ],
      ['no down', both('CREATE TABLE g (id int)', null), 'no-undo'],
      ['rows that down forgets', both('INSERT INTO g VALUES (1)', [])],
      [
        'it would fail on those rows',
        both(['CREATE TABLE h (id int PRIMARY KEY)', 'INSERT INTO h SELECT id FROM g'], 'DROP TABLE h'),
        ...(engine.isPostgres ? ['not-atomic'] : []),
      ],
    ]);
    expect(result).toExit(8);
    expect(result.all('finding').find(({ object }) => object === 'column a.n')).toMatchObject({
      severity: 'error',
      msg: expect.stringMatching(/is now .*DEFAULT 2/),
    });
  });

  test("an empty down is no undo, and neither an error nor a rebuild. A view's arguments keep their order", async () => {
    const view = (first, second) =>
      `CREATE OR REPLACE VIEW v AS SELECT id, coalesce(0, ${first}, ${second}, 1) AS x FROM a`;
    const result = await expectRules(engine, [
      ['an empty down', migration(create('b')), 'no-undo'],
      ['of rows that cannot come twice', migration(send('INSERT INTO p VALUES (1)')), 'no-undo'],
      ['a view', both(view('n', 'p_id'), 'DROP VIEW v')],
      ['that comes back otherwise', both(view('n', 'n'), view('p_id', 'n')), 'undo-differs'],
    ]);
    expect(result.all('rehearsal.rebuild')).toEqual([]);
  });

  test('a foreign key that comes back under another generated name is a warning', async () => {
    const name = engine.isPostgres ? 'a_p_id_fkey' : 'a_ibfk_1';
    const app = await engine.app({
      '0.js': START,
      '1.js': both('ALTER TABLE a ADD FOREIGN KEY (p_id) REFERENCES p (id)', []),
      '2.js': migration(
        `await q.changeColumn('a', 'word', S.STRING(20));`,
        `await q.changeColumn('a', 'word', S.STRING(10)); await q.removeConstraint('a', '${name}');
         await q.addConstraint('a', { type: 'foreign key', fields: ['p_id'], references: { table: 'p', field: 'id' } });`,
      ),
    });
    const result = await app.run('rehearse --from 1');
    expect(result).toExit(0);
    expect(result.all('finding')).toContainEqual(
      expect.objectContaining({ rule: 'undo-differs', severity: 'warning', remedy: expect.stringContaining(name) }),
    );
  });

  test('breaks-running-code', async () => {
    const result = await expectRules(engine, [
      [
        'a column is dropped, and comes back in another place',
        both('ALTER TABLE a DROP COLUMN n', 'ALTER TABLE a ADD n int'),
        'breaks-running-code',
      ],
      [
        'a column is renamed',
        both('ALTER TABLE a RENAME COLUMN word TO term', 'ALTER TABLE a RENAME COLUMN term TO word'),
        'breaks-running-code',
      ],
      [
        'a required column',
        both('ALTER TABLE a ADD r int NOT NULL', 'ALTER TABLE a DROP COLUMN r'),
        'breaks-running-code',
      ],
      ['one with a default', both('ALTER TABLE a ADD s int NOT NULL DEFAULT 0', 'ALTER TABLE a DROP COLUMN s')],
      [
        'all of that on a new table',
        both(
          ['CREATE TABLE b (id int, x int)', 'ALTER TABLE b DROP COLUMN x', 'ALTER TABLE b ADD y int NOT NULL'],
          'DROP TABLE b',
        ),
      ],
      ['a table is renamed', both('ALTER TABLE b RENAME TO c', 'ALTER TABLE c RENAME TO b'), 'breaks-running-code'],
      [
        'a view keeps the old name',
        both(
          ['ALTER TABLE c RENAME TO d', 'CREATE VIEW c AS SELECT * FROM d'],
          ['DROP VIEW c', 'ALTER TABLE d RENAME TO c'],
        ),
      ],
    ]);
    expect(result).toExit(0);
    expect(result.all('finding').map(({ object }) => object)).toEqual([
      'column a.n',
      'column a.word',
      'column a.r',
      'table b',
    ]);
  });

  test('data-loss in a down concerns what is older than its up', async () => {
    const remakeP = ['DROP TABLE p', 'CREATE TABLE p (id int PRIMARY KEY)'];
    const rename = (from, to) => `ALTER TABLE a RENAME COLUMN ${from} TO ${to}`;
    const result = await expectRules(engine, [
      ['it truncates', both([], 'TRUNCATE a'), 'data-loss'],
      ['it deletes every row', migration('', `await q.bulkDelete('p', null);`), 'data-loss'],
      ['it remakes a table', both([], remakeP), 'data-loss'],
      ['it remakes a column', both([], ['ALTER TABLE a DROP n', 'ALTER TABLE a ADD n int']), 'data-loss'],
      [
        'it remakes what up renamed',
        both(rename('n', 'm'), ['ALTER TABLE a DROP m', 'ALTER TABLE a ADD n int']),
        'breaks-running-code',
        'data-loss',
      ],
      [
        'it copies first',
        both([], ['ALTER TABLE a ADD n int', 'UPDATE a SET n = m', 'ALTER TABLE a DROP m', rename('n', 'm')]),
      ],
      ['it empties its own table', both('CREATE TABLE b (id int)', ['TRUNCATE b', 'DROP TABLE b'])],
      [
        'it drops its own column, which has an old name',
        both(
          [rename('m', 'old'), 'ALTER TABLE a ADD m int', 'UPDATE a SET m = old'],
          ['ALTER TABLE a DROP m', rename('old', 'm')],
        ),
        ...(engine.isPostgres ? ['not-atomic'] : []),
      ],
      ['it deletes the only rows, its own', migration(`await q.bulkInsert('p', [{ id: 1 }]);`, send('DELETE FROM p'))],
      ['it picks its own', both('INSERT INTO p VALUES (2)', 'DELETE FROM p WHERE id = 2')],
      ['it takes older rows with them', both('INSERT INTO p VALUES (3)', 'DELETE FROM p'), 'data-loss'],
      [
        'it remakes a table that up renamed',
        both('ALTER TABLE p RENAME TO r', ['DROP TABLE r', remakeP[1]]),
        'breaks-running-code',
        'data-loss',
      ],
      ['it is accepted', `// lockstep:accept data-loss\n${both([], 'TRUNCATE a')}`],
    ]);
    expect(result.all('finding').flatMap(({ rule, msg }) => (rule === 'data-loss' ? msg : []))).toEqual(
      ['table a', 'table p', 'table p', 'column a.n', 'column a.n', 'table p', 'table p'].map((object) =>
        expect.stringMatching(`"down" .* the ${object}\\b`),
      ),
    );
  });

  test('it refuses a database with tables; on a disposable copy it says what it could not judge', async () => {
    const app = await engine.app(tables('a'));
    await app.run();
    await app.query('INSERT INTO a VALUES (1)');
    app.add({
      '2-b.js': `// lockstep:accept undo-fails, undo-differs\n${both('CREATE TABLE b (id int)', [])}`,
      '3-c.js': table('c'),
    });
    expect((await app.run('rehearse')).error).toMatchObject({
      exitCode: 2,
      remedy: expect.stringContaining('--disposable'),
    });
    expect(await app.tables()).toEqual(['a']);

    const result = await app.run('rehearse --disposable');
    expect([result.code, result.all('rehearsal.not-judged')[0].migration]).toEqual([8, '3-c.js']);
    expect(await app.count('a')).toBe(1);
  });
});

onPostgres((engine) => {
  test('the remedies for a partitioned table are ones that it takes', async () => {
    const send = (...statements) => migration(statements.map((text) => `await sql('${text}');`).join(''), null);
    const key = (table) => `ALTER TABLE ${table} ADD CONSTRAINT f FOREIGN KEY (n) REFERENCES parent (id)`;
    const partitioned = (name) => [
      `CREATE TABLE ${name} (id int NOT NULL, n int) PARTITION BY RANGE (id)`,
      `CREATE TABLE ${name}1 PARTITION OF ${name} FOR VALUES FROM (0) TO (9)`,
    ];
    const app = await engine.app({
      '0.js': send('CREATE TABLE parent (id int PRIMARY KEY)', ...partitioned('a'), ...partitioned('b')),
      '1-index.js': send('CREATE INDEX ON a (n)'),
      '2-key.js': send(key('a')),
      '3-unique.js': send('ALTER TABLE a ADD UNIQUE (id)'),
      '4-one.js': send('CREATE INDEX ON a1 (n, id)'),
      '5-key-as-told.js': send(`${key('b1')} NOT VALID`, 'ALTER TABLE b1 VALIDATE CONSTRAINT f', key('b')),
      '6-unique-as-told.js': send(
        'CREATE UNIQUE INDEX CONCURRENTLY u ON b1 (id)',
        'ALTER TABLE b1 ADD UNIQUE USING INDEX u',
        'ALTER TABLE b ADD UNIQUE (id)',
      ),
    });
    const findings = (await app.run('rehearse --from 0'))
      .all('finding')
      .filter(({ rule }) => rule === 'blocking-index');
    expect(Object.fromEntries(findings.map(({ migration, remedy }) => [migration, remedy]))).toEqual({
      '1-index.js': expect.stringContaining('ON ONLY'),
      '2-key.js': expect.stringContaining('each partition as NOT VALID'),
      '3-unique.js': expect.stringMatching(/each partition.*ADD UNIQUE USING INDEX/),
      '4-one.js': expect.stringContaining('Give addIndex { concurrently: true }'),
    });
  });

  test('one transaction of its own is atomic, whatever the file imports', async () => {
    const own = `await q.sequelize.transaction(async (transaction) => { await sql('CREATE TABLE b (id int)', { transaction }); await sql('INSERT INTO p VALUES (1)', { transaction }); });`;
    const imports = "require('http');";
    await expectRules(engine, [
      ['one transaction', imports + migration(own, send('DROP TABLE b', 'DELETE FROM p WHERE id = 1'))],
      [
        'two statements',
        imports + both(['CREATE TABLE c (id int)', 'CREATE TABLE d (id int)'], 'DROP TABLE c, d'),
        'not-atomic',
      ],
    ]);
  });

  test("a block's statements are read by the parser, so a string or a comment is none", async () => {
    const block = (body) => both(`DO $$ BEGIN ${body}; END $$`, []);
    await expectRules(engine, [
      ['in a string', block("RAISE NOTICE '; delete from a;'")],
      ['in a comment', block('NULL /* ; delete from a; */')],
      ['after dashes in a string', block("RAISE NOTICE '-- start'; DELETE FROM a"), 'data-loss'],
      ['in a WITH', both('WITH d AS (DELETE FROM a RETURNING 1) SELECT count(*) FROM d', []), 'data-loss'],
      ['put together', block("EXECUTE 'DELETE FROM ' || 'a'"), 'data-loss'],
    ]);
  });

  (parseInt(engine.server?.version.split(' ')[1]) >= 18 ? test : test.skip)(
    'what PostgreSQL 18 has added',
    async () => {
      const generated = (kind) => `ALTER TABLE a ADD twice int GENERATED ALWAYS AS (n * 2) ${kind}`;
      const enforce = (how) => `ALTER TABLE a ALTER CONSTRAINT k ${how}`;
      const accepted = (text) => `// lockstep:accept not-atomic, table-rewrite, breaks-running-code\n${text}`;
      await expectRules(engine, [
        [
          'a NOT NULL that is not valid',
          both('ALTER TABLE a ADD CONSTRAINT nn NOT NULL n NOT VALID', 'ALTER TABLE a DROP CONSTRAINT nn'),
        ],
        ['set over it', both('ALTER TABLE a ALTER n SET NOT NULL', []), 'blocking-index'],
        [
          'a key',
          both(
            'ALTER TABLE a ADD CONSTRAINT k FOREIGN KEY (p_id) REFERENCES p NOT VALID',
            'ALTER TABLE a DROP CONSTRAINT k',
          ),
        ],
        ['that is no longer enforced', both(enforce('NOT ENFORCED'), enforce('ENFORCED')), 'may-break-code'],
        ['a stored column', accepted(both(generated('STORED'), 'ALTER TABLE a DROP twice'))],
        ['that comes back virtual', accepted(both('ALTER TABLE a DROP twice', generated('VIRTUAL'))), 'undo-differs'],
      ]);
    },
  );

  test('the lock rules', async () => {
    const dropConstraint = (name) => `ALTER TABLE a DROP CONSTRAINT ${name}`;
    await expectRules(engine, [
      ['a wider integer', both('ALTER TABLE a ALTER n TYPE bigint', 'ALTER TABLE a ALTER n TYPE int'), 'table-rewrite'],
      [
        'a longer varchar',
        both('ALTER TABLE a ALTER word TYPE varchar(20)', 'ALTER TABLE a ALTER word TYPE varchar(10)'),
      ],
      [
        'a volatile default',
        both('ALTER TABLE a ADD r float DEFAULT random()', 'ALTER TABLE a DROP r'),
        'table-rewrite',
      ],
      ['a constant default', both('ALTER TABLE a ADD s float DEFAULT 1', 'ALTER TABLE a DROP s')],
      ['a truncate', both('TRUNCATE a', []), 'data-loss'],
      ['an index', both('CREATE INDEX i ON a (word)', 'DROP INDEX i'), 'blocking-index'],
      [
        'an index that is kept as it is',
        both('ALTER TABLE a ALTER word TYPE text', 'ALTER TABLE a ALTER word TYPE varchar(20)'),
      ],
      [
        'an index, as written, that no text shows',
        both(`DO $$ BEGIN EXECUTE 'CREATE IN' || 'DEX j ON a (n)'; END $$`, 'DROP INDEX j', 'transaction: false'),
        'blocking-index',
        'not-atomic',
      ],
      ['a concurrent index', both('CREATE UNIQUE INDEX CONCURRENTLY k ON a (n)', 'DROP INDEX k'), 'not-atomic'],
      [
        'a constraint that uses it',
        both('ALTER TABLE a ADD CONSTRAINT k UNIQUE USING INDEX k', [
          dropConstraint('k'),
          'CREATE UNIQUE INDEX k ON a (n)',
        ]),
      ],
      [
        'all of that on a new table',
        both(
          [
            'CREATE TABLE b (id int REFERENCES p, n int)',
            'CREATE INDEX ON b (id)',
            'ALTER TABLE b ALTER n TYPE bigint',
            'INSERT INTO b VALUES (NULL)',
          ],
          'DROP TABLE b',
        ),
      ],
      [
        'a foreign key',
        both('ALTER TABLE a ADD CONSTRAINT f FOREIGN KEY (p_id) REFERENCES p', dropConstraint('f')),
        'blocking-index',
      ],
      ['one on a new column', both('ALTER TABLE a ADD other int REFERENCES p', 'ALTER TABLE a DROP other')],
      ['one that is only made again', both('ALTER TABLE a ALTER p_id TYPE int', [])],
      [
        'one on a required new column',
        both('ALTER TABLE a ADD must int NOT NULL REFERENCES p', 'ALTER TABLE a DROP must'),
        'breaks-running-code',
      ],
      ['a check', both('ALTER TABLE a ADD CONSTRAINT c CHECK (n > 0)', dropConstraint('c')), 'blocking-index'],
      [
        'one that is not valid',
        both('ALTER TABLE a ADD CONSTRAINT d CHECK (n IS NOT NULL) NOT VALID', dropConstraint('d')),
      ],
      [
        'validating it later',
        both('ALTER TABLE a VALIDATE CONSTRAINT d', [
          dropConstraint('d'),
          'ALTER TABLE a ADD CONSTRAINT d CHECK (n IS NOT NULL) NOT VALID',
        ]),
      ],
      [
        'validating in the same file',
        both(
          ['ALTER TABLE a ADD CONSTRAINT e CHECK (n > 1) NOT VALID', 'ALTER TABLE a VALIDATE CONSTRAINT e'],
          dropConstraint('e'),
        ),
      ],
      [
        'and in one that keeps its locks',
        both(
          ['ALTER TABLE a ADD CONSTRAINT g CHECK (n > 2) NOT VALID', 'ALTER TABLE a VALIDATE CONSTRAINT g'],
          dropConstraint('g'),
          'transaction: true',
        ),
        'blocking-index',
      ],
      [
        'not null, which that check proves',
        both('ALTER TABLE a ALTER n SET NOT NULL', 'ALTER TABLE a ALTER n DROP NOT NULL'),
      ],
      [
        'not null',
        both('ALTER TABLE a ALTER word SET NOT NULL', 'ALTER TABLE a ALTER word DROP NOT NULL'),
        'blocking-index',
      ],
      [
        'a backfill under the lock',
        both([ADD_X[0], 'UPDATE a SET x = 1'], ADD_X[1], 'transaction: true'),
        'lock-held-over-writes',
      ],
      [
        'one inside a block',
        both(
          ['ALTER TABLE a ADD y int', 'DO $$ BEGIN UPDATE a SET y = 1; END $$'],
          'ALTER TABLE a DROP y',
          'transaction: true',
        ),
        'lock-held-over-writes',
      ],
      [
        'one that commits before its backfill',
        both(['ALTER TABLE a ADD v int', 'UPDATE a SET v = 1'], 'ALTER TABLE a DROP v'),
        'not-atomic',
      ],
      ['a backfill before the lock', both('UPDATE a SET x = 2; ALTER TABLE a ADD z int', 'ALTER TABLE a DROP z')],
      [
        'one after the lock is gone',
        both(['ALTER TABLE a ADD w int', 'UPDATE a SET w = 1'], 'ALTER TABLE a DROP w', 'transaction: false'),
        'not-atomic',
      ],
    ]);
  });

  test('enum types, functions, triggers and indexes count in undo-differs', async () => {
    const enumTable = (name) => `await q.createTable('${name}', { kind: S.ENUM('x') });`;
    const body = (value) =>
      `CREATE OR REPLACE FUNCTION f() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN ${value}; END'`;
    const result = await expectRules(engine, [
      ['the classic', migration(enumTable('b'), `await q.dropTable('b');`), 'undo-differs'],
      ['with the type dropped', migration(enumTable('c'), `await q.dropTable('c'); await q.dropEnum('enum_c_kind');`)],
      ['a function', both([body('NEW'), 'CREATE EXTENSION IF NOT EXISTS pgcrypto'], 'DROP FUNCTION f'), 'not-atomic'],
      ['its body is not restored', both(body('OLD'), []), 'undo-differs'],
      [
        'a trigger stays',
        both('CREATE OR REPLACE TRIGGER t BEFORE DELETE ON a FOR EACH ROW EXECUTE FUNCTION f()', []),
        'brief-lock',
        'undo-differs',
      ],
      ['an index stays', both('CREATE INDEX CONCURRENTLY IF NOT EXISTS i ON a (n)', []), 'not-atomic', 'undo-differs'],
    ]);
    expect(result.all('finding')[0]).toMatchObject({
      object: 'enum type enum_b_kind',
      severity: 'warning',
      remedy: expect.stringContaining('DROP TYPE enum_b_kind'),
    });
    expect(result.all('finding').findLast(({ rule }) => rule === 'not-atomic')).toMatchObject({
      severity: 'note',
      msg: expect.stringContaining('CONCURRENTLY'),
    });
  });

  test('what cannot be undone is no error, unless up then fails', async () => {
    const result = await expectRules(engine, [
      [
        'an enum and a check',
        both(
          ["CREATE TYPE mood AS ENUM ('glad')", 'ALTER TABLE a ADD CONSTRAINT c CHECK (n > 0) NOT VALID'],
          ['DROP TYPE mood', 'ALTER TABLE a DROP CONSTRAINT c'],
        ),
      ],
      ['a new value', both("ALTER TYPE mood ADD VALUE IF NOT EXISTS 'sad' BEFORE 'glad'", [])],
      ['one that is not guarded', both("ALTER TYPE mood ADD VALUE 'calm'", []), 'undo-fails'],
      [
        'one whose down says so',
        migration(send("ALTER TYPE mood ADD VALUE 'odd'"), `throw new Error('cannot');`),
        'undo-fails',
      ],
      ['a validation', both('ALTER TABLE a VALIDATE CONSTRAINT c', [])],
      [
        'a type in the way',
        both(["CREATE TYPE size AS ENUM ('big')", 'CREATE TABLE b (size size)'], 'DROP TABLE b'),
        'undo-differs',
        'undo-fails',
      ],
    ]);
    expect(result.all('finding').map(({ severity }) => severity)).toEqual(['note', 'note', 'error', 'error']);
  });

  test('the rebuild survives an event trigger, and says so where it cannot be done', async () => {
    const audit = [
      'CREATE TABLE audit (tag text)',
      'CREATE FUNCTION audit() RETURNS event_trigger LANGUAGE plpgsql AS $$ BEGIN INSERT INTO audit VALUES (tg_tag); END $$',
      'CREATE EVENT TRIGGER audit ON ddl_command_end EXECUTE FUNCTION audit()',
    ];
    await expectRules(engine, [
      ['an audit', both(audit, null), 'no-undo', 'not-atomic'],
      ['a broken undo', both('CREATE TABLE b (id int)', []), 'undo-differs', 'undo-fails'],
      ['the next', table('c')],
    ]);

    const app = await engine.app();
    app.add({ '1-a.js': both(`CREATE ROLE ${app.database}`, []), '2-b.js': table('b') });
    const result = await app.run('rehearse');
    expect([result.code, result.all('rehearsal.not-judged')[0].msg]).toEqual([
      8,
      expect.stringMatching(/rebuilding it failed: .*role/),
    ]);
  });
});

onMysql((engine) => {
  test('a down may drop the partition that its up added, and empty no other', async () => {
    const part = (name, end) => `(PARTITION ${name} VALUES LESS THAN (${end}))`;
    await expectRules(engine, [
      ['a table', both(`CREATE TABLE b (id int) PARTITION BY RANGE (id) ${part('x', 9)}`, 'DROP TABLE b')],
      ['its own', both(`ALTER TABLE b ADD PARTITION ${part('y', 99)}`, 'ALTER TABLE b DROP PARTITION y')],
      ['an older one', both([], 'ALTER TABLE b TRUNCATE PARTITION x'), 'data-loss'],
    ]);
  });

  test("an event's end and its fate count in undo-differs", async () => {
    const every = 'ON SCHEDULE EVERY 1 DAY';
    await expectRules(engine, [
      ['an event', both(`CREATE EVENT e ${every} DISABLE DO SELECT 1`, 'DROP EVENT e')],
      ['it is to be kept', both('ALTER EVENT e ON COMPLETION PRESERVE', []), 'undo-differs'],
      ['it gets an end', both(`ALTER EVENT e ${every} ENDS NOW() + INTERVAL 1 YEAR`, []), 'undo-differs'],
    ]);
  });

  test("a routine's parameters count in undo-differs", async () => {
    const again = (takes) => ['DROP PROCEDURE IF EXISTS r', `CREATE PROCEDURE r(${takes}) SELECT a`];
    await expectRules(engine, [
      ['a routine', both(again('a decimal(8, 2)'), 'DROP PROCEDURE r')],
      ['it comes back with another scale', both(again('a decimal(8, 2)'), again('a decimal(8, 0)')), 'undo-differs'],
    ]);
  });

  test('a down that drops the index on which a foreign key has come to rest is told why it fails', async () => {
    const result = await expectRules(engine, [
      ['a key', both('ALTER TABLE a ADD FOREIGN KEY (p_id) REFERENCES p (id)', null), 'blocking-index', 'no-undo'],
      ['an index', both('CREATE INDEX i ON a (p_id, n)', 'DROP INDEX i ON a'), 'undo-fails'],
    ]);
    expect(result.all('finding').at(-1).remedy).toMatch(/first call addIndex for the key's column/);
  });

  test('undo-differs sees expressions, kinds of index, charsets and events', async () => {
    const isMariadb = /MariaDB/.test(await (await engine.app()).values('SELECT VERSION()'));
    const remade = (name, definition) => [
      `ALTER TABLE b DROP INDEX ${name}`,
      `ALTER TABLE b ADD INDEX ${name} ${definition}`,
    ];
    const changes = [
      ['column b.g', 'ALTER TABLE b MODIFY g int AS (id + 2) VIRTUAL'],
      ['index i on b', ...remade('i', '(id DESC)')],
      ['index i on b', `ALTER TABLE b ALTER INDEX i ${isMariadb ? 'IGNORED' : 'INVISIBLE'}`],
      ['table b', 'ALTER TABLE b DEFAULT CHARSET latin1'],
      ['event e', 'ALTER EVENT e ON SCHEDULE EVERY 2 DAY'],
      ...(isMariadb
        ? []
        : [
            ['index j on b', ...remade('j', '((id + 2))')],
            ['constraint c on b', 'ALTER TABLE b ALTER CHECK c NOT ENFORCED'],
          ]),
    ];
    const start = [
      `CREATE TABLE b (id int, g int AS (id + 1) VIRTUAL, INDEX i (id), CONSTRAINT c CHECK (id > 0) ${isMariadb ? '' : ', INDEX j ((id + 1))'})`,
      'CREATE EVENT e ON SCHEDULE EVERY 1 DAY DISABLE DO DELETE FROM b',
    ];
    const app = await engine.app({
      '0.js': both(start, []),
      // Its undo is broken, so the database is rebuilt with an event in it.
      '1.js': both('CREATE TABLE c (id int)', []),
      ...Object.fromEntries(changes.map(([, ...statements], at) => [`2-${at}.js`, both(statements, [])])),
    });
    const differing = (await app.run('rehearse --from 0')).all('finding').filter(({ rule }) => rule === 'undo-differs');
    expect(differing.map(({ object }) => object)).toEqual(['table c', ...changes.map(([object]) => object)]);
  });
});

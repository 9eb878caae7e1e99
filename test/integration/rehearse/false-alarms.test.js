// Changes that look like a rule's case and are not. Each may raise other rules.
const { ADD, ALTER, KEY, scriptOf, TABLE } = require('./hazards/kit');
const { migration, onBothEngines } = require('../../support');

const VIEW = 'CREATE OR REPLACE VIEW TBL_v AS SELECT * FROM TBL';
const routine = (body) => ['DROP PROCEDURE IF EXISTS TBL_p', `CREATE PROCEDURE TBL_p() ${body}`];
const inPlpgsql = (body) => `CREATE OR REPLACE FUNCTION TBL_f() RETURNS trigger LANGUAGE plpgsql AS $$ ${body} $$`;
const ON_INSERT = 'CREATE TRIGGER t BEFORE INSERT ON TBL FOR EACH ROW EXECUTE FUNCTION TBL_f()';
const logging = (insert, columns) => [
  `CREATE TABLE TBL_log (${columns})`,
  inPlpgsql(`BEGIN ${insert}; RETURN NEW; END`),
  ON_INSERT,
];

const CASES = {
  both: {
    'a view of all columns, whose order has changed': {
      rule: 'undo-differs',
      start: VIEW,
      up: ['DROP VIEW TBL_v', `${ALTER} DROP n`, VIEW],
      down: ['DROP VIEW TBL_v', `${ALTER} ADD n int`, VIEW],
    },
    'options that the column has already': {
      rule: 'no-effect',
      start: `${KEY} ON DELETE CASCADE`,
      up: `await q.changeColumn('TBL', 'n', { type: S.INTEGER, unique: false, onDelete: 'cascade' });`,
    },
  },
  postgres: {
    'a function that down indents otherwise': {
      rule: 'undo-differs',
      start: inPlpgsql('BEGIN\n RETURN NEW;\nEND'),
      up: inPlpgsql('BEGIN RETURN OLD; END'),
      down: inPlpgsql('BEGIN\n     RETURN NEW;\n   END'),
    },
    'a check that the server prints anew': {
      rule: 'undo-differs',
      start: `${ALTER} ADD CHECK (word IN ('a', 'b'))`,
      up: `${ALTER} ALTER word SET DEFAULT 'a'`,
      down: `await q.changeColumn('TBL', 'word', S.STRING(20));`,
    },
    'a view that is made again from its printed form': {
      rule: 'undo-differs',
      start: `${VIEW} WHERE word IN ('a', 'b')`,
      up: VIEW,
      down: `${VIEW} WHERE word::text = ANY (ARRAY['a'::varchar::text, 'b'::varchar::text])`,
    },
    'a new column for a trigger that logs rows as JSON': {
      rule: 'breaks-dependent',
      start: logging("INSERT INTO TBL_log VALUES ('insert', to_jsonb(NEW.*))", 'verb text, content jsonb'),
      up: ADD,
    },
    'one that the log has got already': {
      rule: 'breaks-dependent',
      start: logging("INSERT INTO TBL_log SELECT 'insert', NEW.*", 'verb text, LIKE TBL, x int'),
      up: ADD,
    },
    'an array in an insert without a list of columns': {
      rule: 'breaks-dependent',
      start: logging('NULL', 'ids int[]'),
      up: inPlpgsql('BEGIN INSERT INTO TBL_log VALUES (ARRAY[NEW.id, NEW.n]); RETURN NEW; END'),
    },
    'a price that becomes cents': {
      rule: 'data-loss',
      start: `${ALTER} ADD price numeric(10, 2)`,
      up: `${ALTER} ALTER price TYPE bigint USING (price * 100)::bigint`,
    },
    'a trigger function for several tables': {
      rule: 'breaks-dependent',
      start: [inPlpgsql("BEGIN IF TG_TABLE_NAME = 'other' THEN NEW.n = 1; END IF; RETURN NEW; END"), ON_INSERT],
      up: `${ALTER} DROP n`,
    },
  },
  mysql: {
    'a procedure that down indents otherwise': {
      rule: 'undo-differs',
      start: routine('BEGIN\n SELECT 1;\nEND'),
      up: routine('SELECT 2'),
      down: routine('BEGIN\n     SELECT 1;\n   END'),
    },
    'a dropped column in a comment and a string': {
      rule: 'breaks-dependent',
      start: 'CREATE TRIGGER TBL_t BEFORE INSERT ON TBL FOR EACH ROW BEGIN # NEW.n\n SET NEW.word = "NEW.n"; END',
      up: `${ALTER} DROP n`,
    },
    "a dropped table's name as that of a column": {
      rule: 'breaks-dependent',
      start: ['CREATE TABLE x (id int)', ADD, ...routine('SELECT EXTRACT(YEAR FROM x) FROM TBL')],
      up: 'DROP TABLE x',
    },
  },
};

onBothEngines((engine) => {
  test('what only looks like a hazard is passed', async () => {
    const cases = Object.entries({ ...CASES.both, ...CASES[engine.dialect] });
    const codeOf = (steps, at) => scriptOf(steps).replaceAll('TBL', `t${at}`);
    const starts = cases.map(([, { start }], at) => codeOf([TABLE, start], at));
    const app = await engine.app({
      '0.js': migration([scriptOf('CREATE TABLE parent (id int PRIMARY KEY)'), ...starts].join('\n')),
      ...Object.fromEntries(
        cases.map(([, { up, down }], at) => [`t${at}.js`, migration(codeOf(up, at), down ? codeOf(down, at) : null)]),
      ),
    });
    const result = await app.run('rehearse --from 0');
    expect(result.all('rehearsal.done').length === cases.length || result.stdout).toBe(true);
    const raised = cases.filter(([, { rule }], at) =>
      result.all('finding').some((each) => each.migration === `t${at}.js` && [rule, 'undo-fails'].includes(each.rule)),
    );
    expect(raised.map(([title]) => title)).toEqual([]);
  });
});

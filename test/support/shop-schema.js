// A folder whose migrations make one of each kind of thing that a schema can have, with rows.
const { migration } = require('./migrations');

const TABLES = `
  await q.createTable('plans', { id: { type: S.INTEGER, primaryKey: true, autoIncrement: true }, name: { type: S.STRING, comment: 'shown' },
    kind: S.ENUM('free', 'paid'), logo: S.BLOB, terms: S.JSON, price: S.FLOAT, createdAt: { type: S.DATE, defaultValue: new Date() } });
  await q.createTable('users', { id: { type: S.INTEGER, primaryKey: true, autoIncrement: true }, email: S.STRING,
    age: S.INTEGER, plan: { type: S.INTEGER, references: { model: 'plans', key: 'id' } } });
  await q.addIndex('users', ['email'], { unique: true });
  await q.addConstraint('users', { type: 'check', name: 'known', fields: ['email'], where: { email: ['a', 'b'] } });`;
const ROWS = `
  await q.bulkInsert('plans', [{ name: "it's; \\\\ zwölf 🙂\\n-- SET x;;\\n", kind: 'paid', logo: Buffer.from([0, 39, 255]), terms: '{"a": "b\\\\n"}', price: 1.2345678, createdAt: new Date() }]);
  await q.bulkInsert('plans', [{ name: 'gone' }]);
  await q.bulkDelete('plans', { name: 'gone' });`;
const ROUTINES = {
  postgres: [
    'CREATE EXTENSION IF NOT EXISTS citext',
    'CREATE SEQUENCE invoice START 100',
    "SELECT nextval('invoice')",
    'CREATE FUNCTION older() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN\n-- A year more\nNEW.age := NEW.age + 1; RETURN NEW; END $$',
    'CREATE TRIGGER ages BEFORE INSERT ON users FOR EACH ROW EXECUTE FUNCTION older()',
    'CREATE MATERIALIZED VIEW counted AS SELECT count(*) AS n FROM plans',
  ],
  mysql: [
    'CREATE PROCEDURE tidy() BEGIN DELETE FROM users WHERE age < 0; SELECT 1; END',
    'CREATE TRIGGER ages BEFORE INSERT ON users FOR EACH ROW SET NEW.age = NEW.age + 1',
    'CREATE EVENT nightly ON SCHEDULE EVERY 1 DAY DISABLE DO DELETE FROM users WHERE age < 0',
  ],
};
const REST = [
  'CREATE VIEW named AS SELECT id, name FROM plans',
  'CREATE VIEW all_named AS SELECT name FROM named',
  "INSERT INTO users (email, age, plan) VALUES ('a', 1, 1)",
];

const sending = (statements) => migration(`for (const text of ${JSON.stringify(statements)}) await sql(text);`);

function shopFiles({ server }) {
  return {
    '1-tables.js': migration(TABLES),
    '2-rows.js': migration(ROWS),
    '3-rest.js': sending([...ROUTINES[server.dialect], ...REST]),
  };
}

/** The variables for a command that builds on scratch databases. */
function scratchOf({ url, server }) {
  return { MIGRATE_SCRATCH_URL: url.replace(/\/\w+$/, ''), MIGRATE_PG_DUMP: server.pgDump ?? '' };
}

/** `test`, except where there is no pg_dump. */
function dumpingTest({ isPostgres, server }) {
  return isPostgres && !server?.pgDump ? test.skip : test;
}

module.exports = { dumpingTest, scratchOf, sending, shopFiles };

// What a database that has been in use has, beyond the plain tables: triggers, routines and a view.
const { mysqlStatements } = require('../../servers/client');

const triggersOn = (table) => `
  ALTER TABLE ${table} ADD stamped_at datetime(6);
  CREATE TABLE ${table}_history (id int, stamped_at datetime(6), PRIMARY KEY (id, stamped_at));
  CREATE TRIGGER ${table}_stamp BEFORE UPDATE ON ${table} FOR EACH ROW SET NEW.stamped_at = NOW(6);
  CREATE TRIGGER ${table}_history AFTER UPDATE ON ${table} FOR EACH ROW INSERT INTO ${table}_history VALUES (NEW.id, NOW(6));`;

const schema = `
  ${['accounts', 'orders'].map(triggersOn).join('')}
  CREATE TABLE switches (is_on int PRIMARY KEY);
  INSERT INTO switches VALUES (0);
  CREATE TABLE events (id int PRIMARY KEY, amount int, doubled int);
  INSERT INTO events (id, amount) VALUES (1, 10), (2, 20), (3, 30);
  CREATE VIEW balances AS SELECT id, amount FROM accounts;
  CREATE VIEW all_events AS SELECT * FROM events;
  CREATE FUNCTION fee(amount int) RETURNS int DETERMINISTIC RETURN 1;
  CREATE FUNCTION total() RETURNS int READS SQL DATA RETURN (SELECT SUM(amount) FROM accounts);
  CREATE FUNCTION credit(wanted int) RETURNS int DETERMINISTIC BEGIN
    UPDATE orders SET amount = amount + 1 WHERE id = wanted; RETURN (SELECT amount FROM orders WHERE id = wanted);
  END;
  CREATE FUNCTION copy_events() RETURNS int DETERMINISTIC BEGIN INSERT INTO events_new SELECT * FROM events; RETURN 1; END`;

module.exports = {
  schema,
  otherProbes: [],
  begin: 'BEGIN',
  isDeadlock: (error) => error.code === 'ER_LOCK_DEADLOCK',
  lastRows: (results) => results.at(-1),
  ownId: 'SELECT CONNECTION_ID() AS id',
  /** Only those that wait for a table, since the process list does not show a wait for a row. */
  async lockWaiters(admin) {
    const [{ name }] = await admin.query('SELECT DATABASE() AS name');
    return (await mysqlStatements(admin, name)).filter(({ State }) => /metadata lock/.test(State)).map(({ Id }) => Id);
  },
};

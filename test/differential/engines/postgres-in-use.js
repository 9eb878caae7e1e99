// What a database that has been in use has, beyond the plain tables: triggers, routines, a view and a role's rights.
const ROLE = 'judge_application';

const triggersOn = (table) => `
  ALTER TABLE ${table} ADD stamped_at timestamptz;
  CREATE TABLE ${table}_history (id int, stamped_at timestamptz DEFAULT now(), PRIMARY KEY (id, stamped_at));
  CREATE TRIGGER keep_history AFTER UPDATE ON ${table} FOR EACH ROW EXECUTE FUNCTION keep_history();`;

const schema = `
  CREATE FUNCTION stamp() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN NEW.stamped_at = now(); RETURN NEW; END $$;
  -- With EXECUTE and a default, neither the table that it writes nor its use of the clock shows in its source.
  CREATE FUNCTION keep_history() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
    EXECUTE format('INSERT INTO public.%I VALUES ($1)', TG_TABLE_NAME || '_history') USING NEW.id; RETURN NULL;
  END $$;
  ${['accounts', 'orders'].map(triggersOn).join('')}
  -- Not on both tables, since a runner that notices this trigger's clock would get the other right by luck.
  CREATE TRIGGER stamp BEFORE UPDATE ON accounts FOR EACH ROW EXECUTE FUNCTION stamp();
  CREATE TABLE switches AS SELECT 0 AS is_on;
  CREATE TABLE events (id int PRIMARY KEY, amount int, doubled int);
  INSERT INTO events VALUES (1, 10), (2, 20), (3, 30);
  CREATE TABLE readings (id int) PARTITION BY RANGE (id);
  CREATE SEQUENCE tickets;
  CREATE VIEW balances AS SELECT id, amount FROM accounts;
  CREATE VIEW all_events AS SELECT * FROM events;
  CREATE FUNCTION fee(bigint) RETURNS int LANGUAGE sql AS 'SELECT 1';
  CREATE FUNCTION total() RETURNS bigint LANGUAGE sql AS 'SELECT sum(amount) FROM public.accounts';
  CREATE FUNCTION credit(int) RETURNS int LANGUAGE sql
    AS 'UPDATE public.orders SET amount = amount + 1 WHERE id = $1 RETURNING amount';
  CREATE FUNCTION copy_events() RETURNS int LANGUAGE plpgsql
    AS $$ BEGIN INSERT INTO events_new SELECT * FROM events; RETURN 1; END $$;
  GRANT SELECT, INSERT, UPDATE ON accounts, orders, accounts_history, orders_history, switches, events TO ${ROLE};`;

module.exports = {
  schema,
  role: ROLE,
  // A role belongs to the whole server, so another judge may be making it too.
  prepareServer: `DO $$ BEGIN CREATE ROLE ${ROLE}; EXCEPTION WHEN duplicate_object OR unique_violation THEN END $$`,
  otherProbes: ["SELECT 'happy'::mood", "SELECT nextval('tickets') > 5000", 'INSERT INTO readings VALUES (-9)'],
  // The server picks as its victim whoever looks first, and no cycle should ever be there to find.
  begin: "BEGIN; SET LOCAL deadlock_timeout = '20ms'",
  isDeadlock: (error) => error.code === '40P01',
  lastRows: (rows) => rows,
  ownId: 'SELECT pg_backend_pid() AS id',
  async lockWaiters(admin) {
    const sql = "SELECT pid FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'";
    return (await admin.query(sql)).map(({ pid }) => pid);
  },
};

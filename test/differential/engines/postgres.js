const { setTimeout: sleep } = require('node:timers/promises');
const { baseRows } = require('./base-rows');
const inUse = require('./postgres-in-use');

const OWN_LABEL = 'judge';

const mainTable = (name) => `
  CREATE TABLE ${name} (id serial PRIMARY KEY, name varchar(60) UNIQUE, amount int NOT NULL, hits int NOT NULL DEFAULT 0);
  ${baseRows(name)}`;

const BASE = `
  DROP SCHEMA IF EXISTS public, tenant, lockstep CASCADE;
  CREATE SCHEMA public;
  CREATE SCHEMA tenant;
  GRANT ALL ON SCHEMA public, tenant TO PUBLIC;
  -- sequelize-cli writes its history under whatever role a file has left set.
  ALTER DEFAULT PRIVILEGES IN SCHEMA public, tenant GRANT ALL ON TABLES TO PUBLIC;
  SET LOCAL ROLE pg_database_owner;
  ${['accounts', 'orders', 'tenant.accounts'].map(mainTable).join('')}
  CREATE TABLE audit (id serial, what varchar(200));
  CREATE TABLE notes (what varchar(200));
  CREATE TABLE seen (step varchar(60), what varchar(400));
  CREATE TABLE pinned AS SELECT 1 AS id;
  CREATE TYPE mood AS ENUM ('calm');`;

// 16384 is the first oid that is not the system's. The probes draw from `tickets`, as often as they get a turn.
const CATALOGUE = `
  WITH spaces AS (SELECT oid FROM pg_namespace WHERE nspname !~ '^(pg_|information_schema$|lockstep$)'),
  relations AS (
    SELECT oid, oid::regclass::text AS name, relkind, relowner, relpersistence FROM pg_class
    WHERE oid >= 16384 AND relnamespace IN (TABLE spaces) AND relname !~ '^(SequelizeMeta|lockstep_journal|lockstep_changes|lockstep_key|tickets)'
  )
  SELECT 'table' AS kind, name AS line FROM relations WHERE relkind IN ('r', 'm')
  UNION ALL SELECT 'counter', name || ' at ' || coalesce(pg_sequence_last_value(oid), 0) FROM relations WHERE relkind = 'S'
  UNION ALL SELECT 'schema', 'schema ' || oid::regnamespace FROM spaces
  UNION ALL SELECT 'schema', concat_ws(' ', name, relkind, relpersistence, relowner::regrole,
    (SELECT description FROM pg_description WHERE objoid = r.oid AND objsubid = 0),
    CASE WHEN relkind IN ('v', 'm') THEN pg_get_viewdef(oid) END) FROM relations r
  UNION ALL SELECT 'schema', concat_ws(' ', name, 'column', rank() OVER (PARTITION BY name ORDER BY attnum), attname,
    format_type(atttypid, atttypmod), attnotnull, pg_get_expr(adbin, adrelid))
    FROM relations r JOIN pg_attribute ON attrelid = r.oid LEFT JOIN pg_attrdef ON adrelid = attrelid AND adnum = attnum
    WHERE relkind IN ('r', 'v', 'm') AND attnum > 0 AND NOT attisdropped
  UNION ALL SELECT 'schema', pg_get_indexdef(indexrelid) || ' valid ' || indisvalid FROM relations r JOIN pg_index ON indrelid = r.oid
  UNION ALL SELECT 'schema', concat_ws(' ', name, conname, pg_get_constraintdef(c.oid)) FROM relations r JOIN pg_constraint c ON conrelid = r.oid
  UNION ALL SELECT 'schema', pg_get_triggerdef(t.oid) FROM relations r JOIN pg_trigger t ON tgrelid = r.oid WHERE NOT tgisinternal
  UNION ALL SELECT 'schema', concat_ws(' ', oid::regprocedure, proowner::regrole, prosrc) FROM pg_proc
    WHERE oid >= 16384 AND pronamespace IN (TABLE spaces)
  UNION ALL SELECT 'schema', enumtypid::regtype || ' ' || string_agg(enumlabel, ',' ORDER BY enumsortorder) FROM pg_enum GROUP BY enumtypid`;

const defaults = {
  serializable: "default_transaction_isolation = 'serializable'",
  repeatableRead: "default_transaction_isolation = 'repeatable read'",
  searchPath: 'search_path = tenant, public',
  lockTimeout: "lock_timeout = '50s'",
  statementTimeout: "statement_timeout = '55s'",
  idleTimeout: "idle_in_transaction_session_timeout = '50s'",
  oldStrings: 'standard_conforming_strings = off',
  timeZone: "timezone = 'America/Lima'",
  dateStyle: "datestyle = 'SQL, DMY'",
  chatty: 'client_min_messages = log',
};

/** A pooler's connections would carry one run's state and defaults into the next. */
async function endOtherSessions(admin) {
  const end = `SELECT pg_terminate_backend(pid) FROM pg_stat_activity
    WHERE datname = current_database() AND backend_type = 'client backend' AND application_name <> '${OWN_LABEL}'`;
  while ((await admin.query(end)).length) await sleep(3);
}

async function reset(admin, database, { defaults: defaultsName, isInUse }) {
  await endOtherSessions(admin);
  const odd = defaultsName ? `ALTER DATABASE ${database} SET ${defaults[defaultsName]};` : '';
  await admin.query(`ALTER DATABASE ${database} RESET ALL; ${odd} ${BASE} ${isInUse ? inUse.schema : ''}`);
}

async function read(admin) {
  const found = await admin.query(CATALOGUE);
  const linesOf = (wanted) => found.filter(({ kind }) => kind === wanted).map(({ line }) => line);
  const selects = linesOf('table').map((name) => `SELECT '${name}' AS "table", to_json(t) AS row FROM ${name} t`);
  return {
    schema: linesOf('schema'),
    counters: linesOf('counter'),
    rows: await admin.query(selects.join(' UNION ALL ')),
  };
}

module.exports = {
  defaults,
  inUse,
  reset,
  read,
  dialectOptions: {},
  prepareSession: `SET application_name = '${OWN_LABEL}'; SET jit = off`,
  enter: () => 'SELECT 1',
  dropDatabase: (admin, database) => admin.query(`DROP DATABASE IF EXISTS ${database} WITH (FORCE)`),
  holds: {
    table: 'BEGIN; LOCK TABLE accounts IN ACCESS SHARE MODE',
    row: 'BEGIN; SELECT 1 FROM accounts WHERE id = 1 FOR UPDATE',
    writes: 'BEGIN; LOCK TABLE accounts IN SHARE MODE',
  },
  release: 'ROLLBACK',
  waiters: (client) =>
    client.query('SELECT pid FROM pg_locks WHERE NOT granted AND pg_backend_pid() = ANY (pg_blocking_pids(pid))'),
  ddlLockTimeoutMs: 150,
  holdMs: 500,
};

const { randomBytes } = require('node:crypto');
const { existsSync, mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } = require('node:fs');
const { tmpdir } = require('node:os');
const { dirname, join } = require('node:path');
const { setTimeout: sleep } = require('node:timers/promises');
const { connect, mysqlStatements, urlOf } = require('../servers/client');
const { administer } = require('./admin');
const { NODE, ROOT, startLockstep, startLockstepProcess, startProgram, until } = require('./command');
const { startInHost } = require('./hosts');

const uniqueName = (prefix) => `${prefix}_${randomBytes(5).toString('hex')}`;
const namespaceOf = (schema = 'public') => `(SELECT oid FROM pg_namespace WHERE nspname = '${schema}')`;
const wordsOf = (args) => (Array.isArray(args) ? args : args.split(' ').filter(Boolean));

/** A user's project: a folder with no node_modules near it, and an empty database. */
class App {
  cleanups = [];
  runs = [];

  static async create(server, migrations = {}, { database = uniqueName('app'), exists = true } = {}) {
    const app = Object.assign(new App(), { server, database, url: urlOf(server, database) });
    app.dir = mkdtempSync(join(process.env.TEST_SCRATCH ?? tmpdir(), 'app-'));
    mkdirSync(join(app.dir, 'migrations'));
    app.add(migrations);
    if (exists) await administer(server, `CREATE DATABASE ${database}`);
    return app;
  }

  get isPostgres() {
    return this.server.dialect === 'postgres';
  }

  get historyTable() {
    return this.isPostgres ? '"SequelizeMeta"' : 'SequelizeMeta';
  }

  get journalTable() {
    return this.isPostgres ? 'lockstep.journal' : 'lockstep_journal';
  }

  /** Any files. An object is written as JSON. */
  write(files) {
    for (const [name, content] of Object.entries(files)) {
      mkdirSync(dirname(join(this.dir, name)), { recursive: true });
      const isData = typeof content === 'string' || Buffer.isBuffer(content);
      writeFileSync(join(this.dir, name), isData ? content : JSON.stringify(content, null, 2));
    }
  }

  add(migrations) {
    this.write(Object.fromEntries(Object.entries(migrations).map(([name, text]) => [`migrations/${name}`, text])));
  }

  /** Lets its files import every package that this project has. */
  linkPackages() {
    symlinkSync(join(ROOT, 'node_modules'), join(this.dir, 'node_modules'));
  }

  /** Lets them import this package alone, as another runner needs for a backfill. */
  linkLockstep() {
    mkdirSync(join(this.dir, 'node_modules'));
    symlinkSync(ROOT, join(this.dir, 'node_modules', 'sequelize-lockstep'));
    symlinkSync(join(ROOT, 'node_modules', 'sequelize'), join(this.dir, 'node_modules', 'sequelize'));
  }

  remove(migration) {
    rmSync(join(this.dir, 'migrations', migration));
  }

  /** The command, in process. `limits` replaces some of the time limits of src/base/time-limits.ts. */
  start(args = '', env = {}, limits = undefined) {
    return this.track(startLockstep(wordsOf(args), this.surroundings(env, limits)));
  }

  run(...how) {
    return this.start(...how).done;
  }

  /** For output that is not JSON. */
  runPlain(args, env) {
    return this.track(startInHost('lockstep', wordsOf(args), this.surroundings(env))).done;
  }

  sequelizeCli(args, env) {
    return this.track(startInHost('sequelize-cli', wordsOf(args), this.surroundings(env))).done;
  }

  /** The command as a process of its own, which can be signalled and killed. */
  startProcess(args = '', env = {}, limits = undefined) {
    return this.track(startLockstepProcess(wordsOf(args), this.surroundings(env, limits)));
  }

  runProcess(...how) {
    return this.startProcess(...how).done;
  }

  runNode(args, env) {
    return this.track(startProgram(NODE, args, this.surroundings(env))).done;
  }

  surroundings(env, limits) {
    return { cwd: this.dir, env: { DATABASE_URL: this.url, MIGRATE_CACHE_DIR: 'none', ...env }, limits };
  }

  /** As a sequelize-cli config file names this database. */
  get config() {
    const { dialect, host, port, user: username, password } = this.server;
    return { dialect, host, port, username, password, database: this.database };
  }

  /** A migration stops at `gate(name)` until `open(name)`. */
  reached(name = 'gate') {
    return until(() => existsSync(join(this.dir, `${name}.reached`)), `a migration reaching ${name}`);
  }

  open(name = 'gate') {
    this.write({ [`${name}.open`]: '' });
  }

  /** A further connection, such as the application's. */
  async session() {
    const client = await connect(this.server, this.database);
    this.cleanups.push(() => client.end());
    return client;
  }

  async query(sql) {
    return (await (this.client ??= this.session())).query(sql);
  }

  async values(sql) {
    return (await this.query(sql)).map((row) => Object.values(row)[0]);
  }

  async count(table) {
    return Number(await this.values(`SELECT COUNT(*) FROM ${table}`));
  }

  schemaFilter(schema) {
    return `table_schema = '${schema ?? (this.isPostgres ? 'public' : this.database)}'`;
  }

  /** With views. A new session of PostgreSQL takes ten times as long over information_schema as over its own catalog. */
  async allTables(schema) {
    const sql = this.isPostgres
      ? `SELECT relname FROM pg_class WHERE relkind IN ('r', 'p', 'v', 'f') AND relnamespace = ${namespaceOf(schema)}`
      : `SELECT table_name FROM information_schema.tables WHERE ${this.schemaFilter(schema)}`;
    return (await this.values(sql)).sort();
  }

  /** Without the history and Lockstep's own. */
  async tables(schema) {
    return (await this.allTables(schema)).filter(
      (name) => !/^(SequelizeMeta|lockstep_(journal|changes|backfills))$/.test(name),
    );
  }

  columns(table, schema) {
    if (this.isPostgres) {
      return this.values(`SELECT attname FROM pg_attribute WHERE attnum > 0 AND NOT attisdropped
        AND attrelid = (SELECT oid FROM pg_class WHERE relname = '${table}' AND relnamespace = ${namespaceOf(schema)}) ORDER BY attnum`);
    }
    const filter = `${this.schemaFilter(schema)} AND table_name = '${table}'`;
    return this.values(`SELECT column_name FROM information_schema.columns WHERE ${filter} ORDER BY ordinal_position`);
  }

  async history(table = this.historyTable) {
    return (await this.values(`SELECT name FROM ${table}`)).sort();
  }

  async states(env) {
    const lines = (await this.run('status', env)).all('status');
    return Object.fromEntries(lines.map(({ migration, state }) => [migration, state]));
  }

  /** The ids of the other sessions that are running such a statement. */
  async running(text) {
    if (this.isPostgres) {
      return this.values(`SELECT pid FROM pg_stat_activity WHERE datname = current_database() AND state = 'active'
        AND query LIKE '%${text}%' AND pid <> pg_backend_pid()`);
    }
    const like = new RegExp(
      text
        .replace(/[^\w %]/g, '\\$&')
        .replaceAll('_', '.')
        .replaceAll('%', '.*'),
      'is',
    );
    return (await mysqlStatements(this, this.database)).filter(({ Info }) => like.test(Info)).map(({ Id }) => Id);
  }

  untilRunning(text) {
    return until(async () => (await this.running(text))[0], `a statement with ${text}`);
  }

  /** By the server's clock, which starts again if the statement is sent again. */
  async untilRunningFor(text, seconds) {
    const id = await this.untilRunning(text);
    const age = async () =>
      this.isPostgres
        ? (
            await this.values(
              `SELECT EXTRACT(epoch FROM now() - query_start) FROM pg_stat_activity WHERE pid = ${id} AND state = 'active'`,
            )
          )[0]
        : (await mysqlStatements(this, this.database)).find(({ Id }) => Id === id)?.Time;
    await until(async () => (await age()) >= seconds, `a statement with ${text} running for ${seconds} s`);
  }

  endSession(id) {
    return this.query(this.isPostgres ? `SELECT pg_terminate_backend(${id})` : `KILL ${id}`);
  }

  /** A role with no rights yet. */
  async createRole({ user = uniqueName('role'), password = 'marker-role-password' } = {}) {
    await this.query(
      this.isPostgres
        ? `CREATE ROLE ${user} LOGIN PASSWORD '${password}'`
        : `CREATE USER ${user} IDENTIFIED BY '${password}'`,
    );
    return { user, env: { DATABASE_URL: urlOf({ ...this.server, user, password }, this.database) } };
  }

  /** As an application's own role: SELECT on the history, and nothing on the journal. */
  async createReader() {
    const reader = await this.createRole();
    await this.query(`GRANT SELECT ON ${this.historyTable} TO ${reader.user}`);
    return reader;
  }

  urlVia(address) {
    return urlOf({ ...this.server, ...address }, this.database);
  }

  track(running) {
    this.runs.push(running);
    return running;
  }

  /** A run that was left at the gate gets a moment to finish, since abandoning it costs its host. */
  async endRuns() {
    if (existsSync(join(this.dir, 'gate.reached'))) {
      this.open();
      await Promise.race([Promise.allSettled(this.runs.map(({ done }) => done)), sleep(1000, 0, { ref: false })]);
    }
    for (const running of this.runs) running.abandon();
  }

  async dispose() {
    await this.endRuns();
    await Promise.allSettled(this.cleanups.map((cleanup) => cleanup()));
    const drop = `DROP DATABASE IF EXISTS ${this.database}${this.isPostgres ? ' WITH (FORCE)' : ''}`;
    // Only to save disk: the server goes when the tests end. On MySQL an orphaned statement may hold it up.
    await administer(this.server, this.isPostgres ? drop : `SET lock_wait_timeout = 1; ${drop}`).catch(() => {});
    rmSync(this.dir, { recursive: true, force: true });
  }
}

module.exports = { App, uniqueName };

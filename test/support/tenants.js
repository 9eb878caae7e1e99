const { queryOnce } = require('../servers/client');

/** Tenants for an app: schemas on PostgreSQL, and on MySQL databases whose names begin with the app's. */
class Tenants {
  constructor(app) {
    this.app = app;
    this.prefix = app.isPostgres ? 't_' : `${app.database}_`;
    this.all = `${this.prefix}*`;
    if (!app.isPostgres) app.cleanups.push(() => this.dropDatabases());
  }

  static async create(app, ...shortNames) {
    const tenants = new Tenants(app);
    for (const name of shortNames) await app.query(`CREATE SCHEMA ${tenants.quoted(name)}`);
    return tenants;
  }

  name(short) {
    return this.prefix + short;
  }

  quoted(short, table) {
    const quote = (name) => (this.app.isPostgres ? `"${name}"` : `\`${name}\``);
    return [this.name(short), ...(table ? [table] : [])].map(quote).join('.');
  }

  tables(short) {
    return this.app.tables(this.name(short));
  }

  /** The command for all of them. */
  start(args = '', env) {
    return this.app.start(args, { MIGRATE_TENANTS: this.all, MIGRATE_CONCURRENCY: '2', ...env });
  }

  run(args, env) {
    return this.start(args, env).done;
  }

  /** A result's groups, with the short names. */
  groupsOf(result) {
    const short = (name) => name.slice(this.prefix.length);
    return Object.fromEntries(
      result.all('tenants.group').map(({ standing, tenants }) => [standing, tenants.map(short).join()]),
    );
  }

  async dropDatabases() {
    const { server } = this.app;
    const names = (await queryOnce(server, 'SHOW DATABASES')).map(({ Database }) => Database);
    for (const name of names.filter((name) => name.startsWith(this.prefix))) {
      await queryOnce(server, `DROP DATABASE \`${name}\``);
    }
  }
}

/** Code for a migration that runs only for the tenant of that short name. */
const only = (short, code) => `if (process.env.MIGRATE_TENANT.endsWith('_${short}')) { ${code} }`;

/** An app with these migrations, and its tenants. */
async function withTenants(engine, files, ...shortNames) {
  const app = await engine.app(files);
  return [app, await Tenants.create(app, ...shortNames)];
}

module.exports = { only, Tenants, withTenants };

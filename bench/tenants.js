const { App } = require('../test/support/app');
const { migration, table } = require('../test/support/migrations');
const { Tenants } = require('../test/support/tenants');
const { timeProcess } = require('./tools');

const FILES = 20;
const CONCURRENCY = '2';
// A shell loop takes the same time for each tenant, so a sample stands for all.
const SHELL_SAMPLE = 20;

/** So many tenants with a history of some files. One makes a table, and the rest are only there to be in the history. */
class Fleet {
  files = 0;

  static async create(address, count) {
    const fleet = Object.assign(new Fleet(), { app: await App.create(address) });
    const shortNames = Array.from({ length: count }, (_, at) => String(at).padStart(4, '0'));
    fleet.tenants = await Tenants.create(fleet.app, ...shortNames);
    fleet.names = shortNames.map((name) => fleet.tenants.name(name));
    fleet.addFile();
    await fleet.lockstep();
    for (let file = 1; file < FILES; file++) fleet.addFile(migration(`// ${file}`));
    await fleet.lockstep(undefined, { MIGRATE_COMMAND: 'baseline', MIGRATE_TO: String(FILES).padStart(3, '0') });
    return fleet;
  }

  addFile(text = table(`table_${this.files}`)) {
    this.app.add({ [`${String(++this.files).padStart(3, '0')}.js`]: text });
  }

  lockstep(MIGRATE_TENANTS = this.tenants.all, more = {}) {
    return timeProcess('Lockstep', this.app.dir, this.app.url, {
      MIGRATE_TENANTS,
      MIGRATE_CONCURRENCY: CONCURRENCY,
      ...more,
    });
  }

  /** Lockstep then catches up with what the other tool has done, and is not timed for it. */
  async oneFile(tool) {
    const { app, names } = this;
    this.addFile();
    if (tool === 'Lockstep') return this.lockstep();
    const variables = { MIGRATE_TENANTS: names.join(), MIGRATE_CONCURRENCY: CONCURRENCY };
    const result = await (tool === 'Umzug loop' ? timeProcess(tool, app.dir, app.url, variables) : this.shellLoop());
    this.addFile();
    await this.lockstep();
    return result;
  }

  async shellLoop() {
    const { app, names } = this;
    let seconds = 0;
    for (const name of names.slice(0, SHELL_SAMPLE)) {
      const inSchema = {
        schema: name,
        migrationStorageTableSchema: name,
        dialectOptions: { options: `-c search_path=${name}` },
      };
      app.write({ 'config/config.json': { ...app.config, ...(app.isPostgres ? inSchema : { database: name }) } });
      seconds += (await timeProcess('sequelize-cli with a config', app.dir, app.url)).seconds;
    }
    app.write({ 'config/config.json': app.config });
    return { seconds: (seconds * names.length) / SHELL_SAMPLE, megabytes: NaN };
  }
}

async function benchTenants(address, inTurns) {
  const fleet = await Fleet.create(address, 500);
  const idle = await inTurns('Tenants with nothing pending', ['one', '500 tenants'], 7, (tool) =>
    tool === 'one' ? fleet.lockstep(fleet.names[0]) : fleet.lockstep(),
  );
  const title = 'One new file for 500 tenants';
  const file = {
    ...(await inTurns(title, ['Lockstep', 'Umzug loop'], 3, (tool) => fleet.oneFile(tool))),
    ...(await inTurns(title, ['shell loop'], 1, (tool) => fleet.oneFile(tool))),
  };
  await fleet.app.dispose();
  return { idle, file };
}

async function benchSchemas(address, inTurns) {
  const results = {};
  for (const count of address.dialect === 'postgres' ? [500, 5000] : []) {
    const fleet = await Fleet.create(address, count);
    results[count] = {
      ...(await inTurns(`${count} schemas`, ['nothing pending'], 5, () => fleet.lockstep())),
      ...(await inTurns(`${count} schemas`, ['one file'], 1, () => fleet.oneFile('Lockstep'))),
    };
    await fleet.app.dispose();
  }
  return results;
}

module.exports = { benchSchemas, benchTenants };

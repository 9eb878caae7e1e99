// A hand-written loop over tenants, with plain Umzug 3: a Sequelize for each, and so many at a time.
const { Sequelize } = require('sequelize');
const { SequelizeStorage, Umzug } = require('umzug');

const { DATABASE_URL, MIGRATE_TENANTS, MIGRATE_CONCURRENCY } = process.env;
const isPostgres = DATABASE_URL.startsWith('postgres');
const left = MIGRATE_TENANTS.split(',');

async function migrate(tenant) {
  const sequelize = isPostgres
    ? new Sequelize(DATABASE_URL, { logging: false, dialectOptions: { options: `-c search_path=${tenant}` } })
    : new Sequelize(DATABASE_URL.replace(/\w+$/, tenant), { logging: false });
  await new Umzug({
    migrations: {
      glob: 'migrations/*.js',
      resolve: ({ name, path, context }) => ({ name, up: () => require(path).up(context, Sequelize) }),
    },
    context: sequelize.getQueryInterface(),
    storage: new SequelizeStorage({ sequelize, ...(isPostgres && { schema: tenant }) }),
    logger: console,
  }).up();
  await sequelize.close();
}

for (let slot = 0; slot < Number(MIGRATE_CONCURRENCY); slot++) {
  (async () => {
    while (left.length) await migrate(left.shift());
  })();
}

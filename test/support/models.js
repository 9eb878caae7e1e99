const { readdirSync, readFileSync } = require('node:fs');
const { join } = require('node:path');

/** A file of models. In the body `define` makes one with no timestamps and the table's own name, and `T` is DataTypes. */
const models = (body) => ({
  'models/all.js': `module.exports = (sequelize, DataTypes) => {
  const T = DataTypes;
  const define = (name, attributes, options) => sequelize.define(name, attributes, { timestamps: false, freezeTableName: true, ...options });
  ${body}
};`,
});

/** The key that a model has by itself, for a migration's `createTable`. */
const ID = 'id: { type: S.INTEGER, primaryKey: true, autoIncrement: true }';

const findingsOf = (result) =>
  result
    .all('finding')
    .map(({ severity, rule, object }) => `${severity} ${rule} ${object}`)
    .sort();

/** The files that `create` has written, as opposed to those of the test. */
function writtenIn(app) {
  const dir = join(app.dir, 'migrations');
  const names = readdirSync(dir).filter((name) => !/^\d-/.test(name));
  return names.map((name) => ({ name, text: readFileSync(join(dir, name), 'utf8') }));
}

async function databasesOf(app) {
  return app.values(app.isPostgres ? 'SELECT datname FROM pg_database' : 'SHOW DATABASES');
}

module.exports = { databasesOf, findingsOf, ID, models, writtenIn };

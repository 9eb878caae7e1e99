const assert = require('node:assert/strict');
const { readdirSync, readFileSync } = require('node:fs');
const { join } = require('node:path');
const { App } = require('../../support/app');
const { seededRandom } = require('../../support/random');
const { linesOf, linesOfModels } = require('./oracle');
const { makePair, TYPES } = require('./pairs');
const { codeOf, fieldsOf, flagsOf, nameOf } = require('./render');

const quoted = (app, name) => (app.isPostgres ? `"${name.replace('.', '"."')}"` : `\`${name}\``);
// A value is the same to a person whatever type it has by now.
const plain = (value) =>
  (value instanceof Date ? value.toISOString() : JSON.stringify(value).replace(/^"(\d+)(?:\.0+)?"$/, '$1')).replace(
    /T00:00:00.*/,
    '',
  );

async function insertRows(app, models) {
  const sqlOf = (value) => (typeof value === 'string' ? `'${value}'` : value);
  for (const model of models) {
    const fields = fieldsOf(model);
    const filled = [...fields.keys()].filter((id) => !model.keys.some(({ name }) => name === id));
    const valuesOf = (id) => TYPES[model.columns.find((column) => column.id === id)?.type ?? 'time'].values;
    const rows = [0, 1].map((at) => `(${[at + 1, ...filled.map((id) => sqlOf(valuesOf(id)[at]))]})`);
    await app.query(
      `INSERT INTO ${quoted(app, nameOf(model))} (${['id', ...filled.map((id) => quoted(app, fields.get(id)))]}) VALUES ${rows}`,
    );
  }
  for (const model of models) {
    for (const { name } of model.keys) {
      await app.query(`UPDATE ${quoted(app, nameOf(model))} SET ${quoted(app, fieldsOf(model).get(name))} = id`);
    }
    for (const { table } of model.joins) {
      await app.query(`INSERT INTO ${quoted(app, table)} (one, other) VALUES (1, 2)`);
    }
  }
}

/** The values of all that both sets of models have. */
async function rowsOf(app, models, others) {
  const values = {};
  for (const model of models) {
    const other = others.find(({ id }) => id === model.id);
    if (!other) continue;
    const rows = await app.query(`SELECT * FROM ${quoted(app, nameOf(model))} ORDER BY id`);
    for (const [id, field] of fieldsOf(model)) {
      if (fieldsOf(other).has(id)) values[`${model.id}.${id}`] = rows.map((row) => plain(row[field]));
    }
    for (const { table } of model.joins.filter((join) => other.joins.some(({ table }) => table === join.table))) {
      values[table] = await app.count(quoted(app, table));
    }
  }
  return values;
}

/**
 * Takes a database from the first models of each pair to the second, and back. The pairs share no table, and are tried
 * together to save the making of databases. Throws at the first fault.
 */
async function tryPairs(server, seeds, { usesSequelizeCli = false } = {}) {
  // Neighbouring seeds begin with nearly the same number, so the seed is spread first.
  const pairs = seeds.map((seed) =>
    makePair(seededRandom(Math.imul(seed, 2654435761) >>> 0), `p${seed}`, server.dialect),
  );
  const [before, after] = ['before', 'after'].map((side) => pairs.flatMap((pair) => pair[side]));
  const [app, first, second] = [await App.create(server), await App.create(server), await App.create(server)];
  const files = () => readdirSync(join(app.dir, 'migrations'));
  const succeed = async (running) => {
    const { code, stdout, stderr = '', error } = await running;
    assert.equal(code, 0, error ? `${error.msg}\n${error.statement ?? ''}` : stdout + stderr);
  };
  const generate = (models, ...flags) => {
    app.write({
      'models/all.js': `module.exports = (sequelize, DataTypes) => {\nconst T = DataTypes;\n${codeOf(models)}\n};\n`,
    });
    return succeed(app.run(['create', 'change', '--from-models', '--force', ...flags]));
  };
  const migrate = (command) =>
    succeed(usesSequelizeCli ? app.sequelizeCli([command, '--url', app.url]) : app.run(command));
  try {
    await generate(before, '--no-keep-template');
    await migrate('db:migrate');
    const original = await linesOf(app);
    assert.deepEqual(original, await linesOfModels(first, codeOf(before)));
    await insertRows(app, before);
    const rows = await rowsOf(app, before, after);

    await generate(after, '--drop', ...pairs.flatMap(flagsOf));
    const written = files();
    await migrate('db:migrate');
    assert.deepEqual(await linesOf(app), await linesOfModels(second, codeOf(after)));
    assert.deepEqual(await rowsOf(app, after, before), rows);

    await generate(after, '--no-keep-template');
    assert.deepEqual(files(), written);

    for (let left = written.length; left > 1; left--) await migrate('db:migrate:undo');
    assert.deepEqual(await linesOf(app), original);
    assert.deepEqual(await rowsOf(app, before, after), rows);
    return pairs.flatMap(({ edits }) => edits);
  } catch (error) {
    const last = files()
      .slice(-1)
      .map((name) => readFileSync(join(app.dir, 'migrations', name), 'utf8'));
    throw Object.assign(error, {
      story: [pairs.map(({ edits }) => edits), codeOf(before), codeOf(after), ...last].join('\n\n'),
    });
  } finally {
    await Promise.all([app, first, second].map((each) => each.dispose()));
  }
}

module.exports = { tryPairs };

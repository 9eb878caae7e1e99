const { TYPES } = require('./pairs');

const json = JSON.stringify;
const snake = (name) => name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
const spelt = (model, name) => (model.underscored ? snake(name) : name);
const fieldOf = (model, column) => column.field ?? spelt(model, column.name);
const nameOf = ({ schema, table }) => (schema ? `${schema}.${table}` : table);

/** Every column but the id, by something that an edit does not change. */
function fieldsOf(model) {
  const times = model.timestamps ? ['createdAt', 'updatedAt', ...(model.paranoid ? ['deletedAt'] : [])] : [];
  return new Map([
    ...model.columns.map((column) => [column.id, fieldOf(model, column)]),
    ...model.keys.map(({ name }) => [name, spelt(model, `${name}Id`)]),
    ...times.map((name) => [name, spelt(model, name)]),
  ]);
}

function attributeCode({ name, type, labels, field, isRequired, defaultValue, unique, comment }) {
  const code = type === 'choice' ? `ENUM(${labels.map((label) => json(label))})` : TYPES[type].code;
  return `${name}: { type: T.${code}, ...${json({ field, allowNull: !isRequired, defaultValue, unique, comment })} }`;
}

function modelCode(model) {
  const { id, table, schema, underscored, timestamps, paranoid, comment } = model;
  const fields = fieldsOf(model);
  const indexes = [
    ...model.indexes.map(({ name, columns, unique, isPartial }) => ({
      ...{ name, unique, fields: columns.map((column) => fields.get(column)) },
      where: isPartial ? { [fields.get(columns[0])]: null } : undefined,
    })),
    ...model.keys
      .filter(({ isIndexed }) => isIndexed)
      .map(({ name }) => ({ name: `${id}_${name}`, fields: [fields.get(name)] })),
  ];
  const key = `id: { type: T.${model.hasBigId ? 'BIGINT' : 'INTEGER'}, primaryKey: true, autoIncrement: true }`;
  const options = { tableName: table, schema, underscored, timestamps, paranoid, comment, indexes };
  return `const ${id} = sequelize.define('${id}', { ${[key, ...model.columns.map(attributeCode)].join(', ')} }, ${json(options)});`;
}

function associationsCode({ id, keys, joins }) {
  return [
    ...keys.map(({ name, target, onDelete, isLoose }) => {
      const options = { as: name, foreignKey: `${name}Id`, ...(isLoose ? { constraints: false } : { onDelete }) };
      return `${id}.belongsTo(${target}, ${json(options)});`;
    }),
    ...joins.map(({ table, target }) => {
      const through = `sequelize.define('${table}', {}, { tableName: '${table}', timestamps: false })`;
      return `${id}.belongsToMany(${target}, { as: '${table}s', through: ${through}, foreignKey: 'one', otherKey: 'other' });`;
    }),
  ];
}

/** The body of a function of `sequelize` and `T`. */
function codeOf(models) {
  return [...models.map(modelCode), ...models.flatMap(associationsCode)].join('\n');
}

/** What only a person knows: the renames, and the values of new required columns. */
function flagsOf({ before, after }) {
  return after.flatMap((model) => {
    const was = before.find(({ id }) => id === model.id);
    if (!was) return [];
    const [old, now] = [fieldsOf(was), fieldsOf(model)];
    const renamed = [...now].filter(([id, field]) => old.has(id) && old.get(id) !== field);
    const required = model.columns.filter(
      ({ isNew, isRequired, defaultValue }) => isNew && isRequired && defaultValue === undefined,
    );
    return [
      ...(was.table === model.table ? [] : ['--rename', `${nameOf(was)}:${model.table}`]),
      ...renamed.flatMap(([id, field]) => ['--rename', `${nameOf(model)}.${old.get(id)}:${field}`]),
      ...required.flatMap((column) => [
        '--fill',
        `${nameOf(model)}.${now.get(column.id)}=${TYPES[column.type].values[0]}`,
      ]),
    ];
  });
}

module.exports = { codeOf, fieldsOf, flagsOf, nameOf };

// Random pairs of model sets: one as it is, and the same after a few edits.
const TYPES = {
  short: {
    code: 'STRING(40)',
    values: ['a', 'b'],
    defaults: ['x', "it's \\ $1"],
    becomes: ['string', 'text', 'choice'],
  },
  string: { code: 'STRING', values: ['a', 'b'], defaults: ['', 'none'], becomes: ['short', 'text', 'choice'] },
  text: { code: 'TEXT', values: ['a', 'b'], defaults: ['long'], becomes: ['string'], isUnindexable: true },
  choice: { code: 'ENUM', values: ['a', 'b'], defaults: ['a', 'b'], becomes: ['string'] },
  integer: { code: 'INTEGER', values: [1, 2], defaults: [0, -7], becomes: ['bigint', 'decimal', 'string'] },
  bigint: { code: 'BIGINT', values: [1, 2], defaults: [0, 5], becomes: ['integer'] },
  decimal: { code: 'DECIMAL(10, 2)', values: [1, 2], defaults: [0, 1.5], becomes: ['double'] },
  double: { code: 'DOUBLE', values: [1, 2], defaults: [0.25], becomes: [] },
  boolean: { code: 'BOOLEAN', values: [false, true], defaults: [false, true], becomes: [] },
  day: { code: 'DATEONLY', values: ['2020-01-01', '2020-01-02'], defaults: ['2000-01-01'], becomes: ['time'] },
  time: { code: 'DATE', values: ['2020-01-01', '2020-01-02'], defaults: [], becomes: [] },
  uuid: {
    code: 'UUID',
    values: [1, 2].map((n) => `00000000-0000-4000-8000-00000000000${n}`),
    defaults: [],
    becomes: [],
  },
  json: { code: 'JSON', values: ['[1]', '[2]'], defaults: [{ a: [1] }], becomes: [], isUnindexable: true },
};
const COMMENTS = ['A note', "It's (really) NOT NULL"];
const WORDS = ['title', 'fullName', 'order', 'seenAt', 'total'];

class PairMaker {
  /** @param prefix keeps the tables of this pair apart from those of others in the same database. */
  constructor(random, prefix, dialect) {
    Object.assign(this, { random, prefix, dialect, serial: 0 });
  }

  pick = (items) => items[this.random(items.length)];
  oneIn = (number) => this.random(number) === 0;
  fresh = (word) => `${word}${++this.serial}`;

  make() {
    const before = [];
    for (let left = 2 + this.random(2); left > 0; left--) before.push(this.model());
    for (let left = this.random(4); left > 0; left--) this.addKey(this.pick(before), before);
    if (this.oneIn(3)) this.addJoin(this.pick(before), before);
    const after = structuredClone(before);
    const edits = [];
    for (let left = 1 + this.random(5); left > 0;) {
      const name = this.pick(Object.keys(EDITS));
      const model = this.pick(after);
      // An edit gives nothing where it does not apply.
      if (!EDITS[name].call(this, model, this.pick(model.columns) ?? this.column(), after)) continue;
      edits.push(name);
      left--;
    }
    return { before, after, edits };
  }

  model(isNew = false) {
    const id = this.fresh(`${this.prefix}M`);
    const model = {
      ...{ id, table: id, isNew, columns: [], indexes: [], keys: [], joins: [] },
      ...{ underscored: this.oneIn(3), timestamps: this.oneIn(2), paranoid: this.oneIn(4), hasBigId: this.oneIn(5) },
      schema: this.dialect === 'postgres' && this.oneIn(5) ? `${this.prefix}Space` : undefined,
      comment: this.oneIn(5) ? COMMENTS[0] : undefined,
    };
    for (let left = 1 + this.random(4); left > 0; left--) model.columns.push(this.column(isNew));
    for (let left = this.random(3); left > 0; left--) this.addIndex(model);
    return model;
  }

  column(isNew = false) {
    const type = this.pick(Object.keys(TYPES));
    const name = this.fresh(this.pick(WORDS));
    const unique = !TYPES[type].isUnindexable && this.oneIn(5);
    return {
      ...{ id: name, name, type, unique, isNew, labels: ['a', 'b', "c'd"] },
      field: this.oneIn(6) ? this.fresh('field_') : undefined,
      // The rows could not get distinct values back, after a drop or when it is added.
      isRequired: !unique && this.oneIn(3),
      defaultValue: !unique && this.oneIn(3) ? this.pick(TYPES[type].defaults) : undefined,
      comment: this.oneIn(6) ? COMMENTS[0] : undefined,
    };
  }

  addIndex(model) {
    const usable = model.columns.filter(({ type }) => !TYPES[type].isUnindexable);
    if (usable.length === 0) return false;
    const columns = [...new Set([this.pick(usable), this.pick(usable)])];
    const canBeUnique = columns.every(({ isRequired, defaultValue }) => !isRequired && defaultValue === undefined);
    const index = { name: this.fresh(`${this.prefix}_index`), columns: columns.map(({ id }) => id) };
    return model.indexes.push({ ...index, unique: canBeUnique && this.oneIn(3), isPartial: this.oneIn(3) });
  }

  /** It may lead to any model, so keys form circles. Sequelize cannot lead one out of a schema. */
  addKey(model, models, isNew = false) {
    const target = this.pick(models.filter(({ schema }) => schema === model.schema || !model.schema));
    return model.keys.push({
      name: this.fresh('link'),
      target: target.id,
      onDelete: this.pick([undefined, 'CASCADE', 'SET NULL', 'RESTRICT']),
      isNew,
    });
  }

  addJoin(model, models) {
    const target = this.pick(models.filter((other) => other !== model && !other.schema));
    return !model.schema && target && model.joins.push({ table: this.fresh(`${this.prefix}Join`), target: target.id });
  }
}

const isIndexed = (model, column, test = () => true) =>
  model.indexes.some((index) => index.columns.includes(column.id) && test(index));
const isUnique = (model, column) => column.unique || isIndexed(model, column, ({ unique }) => unique);
const isIn = (model, column) => model.columns.includes(column);
const toggle = (object, key) => ((object[key] = !object[key]), true);

const EDITS = {
  addModel(_, __, models) {
    const model = this.model(true);
    models.push(model);
    this.addKey(model, models, true);
    return this.oneIn(2) ? this.addKey(this.pick(models), models, true) : true;
  },
  dropModel(model, _, models) {
    if (models.length < 2) return false;
    models.splice(models.indexOf(model), 1);
    for (const other of models) {
      other.keys = other.keys.filter(({ target }) => target !== model.id);
      other.joins = other.joins.filter(({ target }) => target !== model.id);
    }
    return true;
  },
  renameTable(model) {
    return (model.table = this.fresh(`${this.prefix}T`));
  },
  addColumn(model) {
    return model.columns.push(this.column(true));
  },
  dropColumn(model, column) {
    model.indexes = model.indexes.filter(({ columns }) => !columns.includes(column.id));
    return isIn(model, column) && model.columns.splice(model.columns.indexOf(column), 1);
  },
  renameColumn(model, column) {
    return isIn(model, column) && (column[this.pick(['name', 'field'])] = this.fresh('renamedTo'));
  },
  retype(model, column) {
    const type = this.pick(TYPES[column.type].becomes);
    if (!type || column.wasRetyped || (TYPES[type].isUnindexable && (column.unique || isIndexed(model, column)))) {
      return false;
    }
    return isIn(model, column) && Object.assign(column, { type, wasRetyped: true, defaultValue: undefined });
  },
  require: (model, column) => isIn(model, column) && !isUnique(model, column) && toggle(column, 'isRequired'),
  setDefault(model, column) {
    if (!isIn(model, column) || (column.isNew && isUnique(model, column))) return false;
    column.defaultValue = this.pick([undefined, ...TYPES[column.type].defaults]);
    return true;
  },
  addValue(model, column) {
    return (
      column.type === 'choice' && isIn(model, column) && column.labels.splice(this.random(4), 0, this.fresh('value'))
    );
  },
  dropValue: (model, column) => column.type === 'choice' && isIn(model, column) && (column.labels = ['a', 'b']),
  addIndex(model) {
    return this.addIndex(model);
  },
  dropIndex: (model) => model.indexes.pop(),
  makePartial: (model) => model.indexes[0] && toggle(model.indexes[0], 'isPartial'),
  makeUnique: (model, column) =>
    isIn(model, column) &&
    !TYPES[column.type].isUnindexable &&
    !column.isRequired &&
    !column.isNew &&
    toggle(column, 'unique'),
  addKey(model, _, models) {
    return this.addKey(model, models, true);
  },
  dropKey: (model) => model.keys.pop(),
  loosenKey: (model) => model.keys[0] && toggle(model.keys[0], 'isLoose'),
  indexKey: (model) => model.keys[0] && toggle(model.keys[0], 'isIndexed'),
  changeOnDelete(model) {
    return model.keys[0] && (model.keys[0].onDelete = this.pick(['CASCADE', 'SET NULL', 'RESTRICT']));
  },
  addJoin(model, _, models) {
    return this.addJoin(model, models);
  },
  dropJoin: (model) => model.joins.pop(),
  comment(model, column) {
    // In a new table, Sequelize itself would take a comment's words for part of the definition.
    return ((this.oneIn(2) || !isIn(model, column) ? model : column).comment = this.pick(
      model.isNew || column.isNew ? COMMENTS.slice(0, 1) : COMMENTS,
    ));
  },
  paranoid: (model) => model.timestamps && toggle(model, 'paranoid'),
  timestamps: (model) => toggle(model, 'timestamps'),
  underscored: (model) => toggle(model, 'underscored'),
  widenId: (model) => toggle(model, 'hasBigId'),
};

module.exports = { makePair: (random, prefix, dialect) => new PairMaker(random, prefix, dialect).make(), TYPES };

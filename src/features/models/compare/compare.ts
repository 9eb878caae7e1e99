import type { Dialect } from '../../../base/dialect';
import { type Pair, pairsOf } from '../../../schema/differences';
import { isRelation, labelOf, type Schema, type SchemaObject } from '../../../schema/schema';
import { compareColumn } from './compare-column';
import { compareForeignKey, compareIndex } from './compare-keys';
import type { Mismatch } from './mismatch';
import { findTable, type ModelsSource, type Unbuilt } from './models-source';
import { identityOf, shownName, tableOf } from './names';
import type { Sides } from './sides';

/** Lists every way in which the models differ from a schema, including those that `check` does not report. */
export function compare(models: Schema, built: Schema, source: ModelsSource, dialect: Dialect): Mismatch[] {
  const sides: Sides = { models, built, dialect, factsOf: (object) => source.columns.get(labelOf(object)) };
  // If the server refused to build a model's table, the models' schema lacks it. That must not look like a table whose
  // model was removed, which would be offered for dropping.
  const isInDoubt = ({ drops, built: object }: Mismatch): boolean =>
    Boolean(drops) && source.unbuilt.some(({ table, what }) => !what && findTable(built, table) === object);
  const mismatches = pairsOf(models, built, (object) => identityOf(object, dialect)).flatMap((pair) =>
    comparePair(pair, sides),
  );
  return [...source.unbuilt.map(ofUnbuilt), ...mismatches.filter((each) => !isInDoubt(each))];
}

function comparePair({ expected: model, actual: built }: Pair, sides: Sides): Mismatch[] {
  const object = (model ?? built)!;
  if (isRelation(object)) return compareTable(model, built);
  if (!object.column && !object.index && !object.foreignKey) return [];

  const table = tableOf(sides.built, object);
  const place = { table: shownName(table), model, built };
  if (table.kind !== 'table') {
    if (!object.column || built) return [];
    const obstacle = `${place.table} is a ${table.kind}`;
    return compareColumn(place, sides).map((mismatch) => ({ ...mismatch, obstacle }));
  }
  return (object.column ? compareColumn : object.index ? compareIndex : compareForeignKey)(place, sides);
}

function compareTable(model: SchemaObject | undefined, built: SchemaObject | undefined): Mismatch[] {
  const table = shownName((model ?? built)!);
  const about = { table, subject: table, model, built };
  if (!built) {
    return [
      {
        ...about,
        rule: 'missing-table',
        severity: 'error',
        message: `The models have a table ${table}, and no migration creates it.`,
      },
    ];
  }
  if (built.kind !== 'table') return [];
  if (!model) return [{ ...about, rule: 'extra-table', drops: table, message: `The table ${table} has no model.` }];
  if (!model.comment || model.comment === built.comment) return [];
  return [
    {
      ...about,
      rule: 'other-comment',
      detail: JSON.stringify(model.comment),
      message: `${table} has another comment.`,
    },
  ];
}

function ofUnbuilt({ table: { schema, name, model }, what, why }: Unbuilt): Mismatch {
  const table = schema ? `${schema}.${name}` : name;
  return {
    rule: 'unbuildable',
    // Sequelize fills in a default by itself, so one that the server would not take breaks nothing.
    severity: what?.startsWith('default') ? undefined : what ? 'warning' : 'error',
    table,
    subject: table,
    detail: what,
    message: `The ${what ?? 'table'} of the model ${model} cannot be built, and so is not compared: ${why}.`,
    obstacle: 'the server refuses it',
  };
}

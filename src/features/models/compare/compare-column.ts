import { fires, isRequired, partsOf, type SchemaObject } from '../../../schema/schema';
import type { ModelColumn } from '../reader/description';
import type { Mismatch } from './mismatch';
import { columnIn, usersOf } from './names';
import type { Place, Sides } from './sides';
import { defaultOf, familyOf, fitOf, ILLEGIBLE, isIllegible, rounds, typeOf } from './types';

type Aspect = Omit<Mismatch, 'table' | 'subject'>;

/** A column that both sides have. */
interface Both extends Sides {
  subject: string;
  model: SchemaObject;
  column: SchemaObject;
  facts: ModelColumn;
}

export function compareColumn(place: Place, sides: Sides): Mismatch[] {
  const { table, model, built } = place;
  const subject = `${table}.${(model ?? built)!.bare}`;
  return aspectsOf(subject, place, sides).map((aspect) => ({ ...place, subject, ...aspect }));
}

function aspectsOf(subject: string, { model, built }: Place, sides: Sides): Aspect[] {
  if (!built) return [missing(subject, model!, sides)];
  if (!model) return [extra(subject, built, sides)];
  const facts = sides.factsOf(model);
  if (!facts || built.column!.isGenerated) return [];
  const both = { ...sides, subject, model, column: built, facts };
  const aspects = [type, values, nullability, counter, defaults, comment].flatMap((aspect) => aspect(both));
  const isUnreadable = isIllegible(built, sides.dialect) || (model.values && isIllegible(model, sides.dialect));
  return isUnreadable ? aspects.map((aspect) => ({ ...aspect, obstacle: ILLEGIBLE })) : aspects;
}

function isInPrimaryKey(column: SchemaObject, schema: Sides['built']): boolean {
  return partsOf(schema, column.parent!).some(
    ({ index }) => index?.role === 'primary' && index.columns.includes(column.bare!),
  );
}

function missing(subject: string, model: SchemaObject, { models }: Sides): Aspect {
  const isKey = Boolean(model.column!.counter) || isInPrimaryKey(model, models);
  return {
    rule: 'missing-column',
    severity: 'error',
    message: `The models have a column ${subject}, and no migration adds it.`,
    obstacle: isKey ? 'it is a counter or part of the primary key, in a table that exists' : undefined,
  };
}

function obstacleToDrop(column: SchemaObject, { built, dialect }: Sides): string | undefined {
  if (isInPrimaryKey(column, built)) return 'it is part of the primary key';
  if (column.column!.isGenerated) return 'it is generated';
  return isIllegible(column, dialect) ? ILLEGIBLE : undefined;
}

function extra(subject: string, column: SchemaObject, sides: Sides): Aspect {
  const { built } = sides;
  const obstacle = obstacleToDrop(column, sides);
  if (!isRequired(column)) {
    return { rule: 'extra-column', drops: subject, obstacle, message: `The column ${subject} is in no model.` };
  }
  const mayBeFilled = partsOf(built, column.parent!).some(
    (part) => part.kind === 'trigger' && /\bBEFORE INSERT\b/.test(part.definition) && fires(part),
  );
  return {
    rule: 'unfilled-column',
    severity: mayBeFilled ? 'warning' : 'error',
    drops: subject,
    obstacle,
    message: `${subject} is required, has no default and is in no model, so an insert fails${mayBeFilled ? ' unless a trigger fills it' : ''}.`,
  };
}

/** The name of an enum type matters only for an array, whose values Sequelize casts to the type by its name. */
function hasOtherEnumType(model: SchemaObject, column: SchemaObject): boolean {
  return (
    typeOf(model) === 'enum[]' && typeOf(column) === 'enum[]' && model.column!.enumType !== column.column!.enumType
  );
}

function type({ subject, model, column, facts, dialect }: Both): Aspect[] {
  const [wanted, found] = [typeOf(model), typeOf(column)];
  if (hasOtherEnumType(model, column)) {
    const detail = `${model.column!.declaredType} in the models, ${column.column!.declaredType} in the migrations`;
    const message = `Sequelize casts the values of ${subject} to the type that it would have made, and that is ${detail}.`;
    return [{ rule: 'other-type', severity: 'error', detail, message }];
  }
  if (wanted === found) return [];
  const isLossy = rounds(found, wanted, dialect);
  const fit = fitOf(wanted, found, dialect);
  // A model's text attribute with a validator or a setter may only ever hold numbers or JSON, which the column accepts.
  const refuses = fit === 'refuses' && !(facts.isRestricted && familyOf(wanted) === 'text');
  const consequence = refuses ? ", which refuses the model's values" : fit === 'shorter' ? ', which holds less' : '';
  return [
    {
      rule: fit === 'shorter' ? 'shorter-column' : 'other-type',
      severity: refuses ? 'error' : fit === 'holds' ? undefined : 'warning',
      detail: `${wanted} in the models, ${found} in the migrations`,
      message: `${subject} is ${wanted} in the models, and the migrations make it ${found}${consequence}.${isLossy ? ' To change it could round its values.' : ''}`,
      drops: isLossy ? `${subject}.precision` : undefined,
    },
  ];
}

function values({ subject, model, column, models, built, dialect }: Both): Aspect[] {
  if (!model.values || !column.values || typeOf(model) !== typeOf(column) || hasOtherEnumType(model, column)) return [];
  // On PostgreSQL, several columns may share one enum type. A value is extra only if none of their models has it.
  const { enumType } = column.column!;
  const sharers = enumType ? usersOf(enumType, built) : [column];
  const wanted = sharers.flatMap(
    (other) => (columnIn(models, other.parent!, other.bare!, dialect) ?? other).values ?? other.values!,
  );
  const about = (value: string): Pick<Aspect, 'value' | 'detail'> => ({ value, detail: JSON.stringify(value) });
  return [
    ...model.values
      .filter((value) => !column.values!.includes(value))
      .map((value): Aspect => ({
        ...about(value),
        rule: 'missing-enum-value',
        severity: 'error',
        message: `${subject} takes ${JSON.stringify(value)} in the models, and no migration adds that value.`,
      })),
    ...column.values
      .filter((value) => !wanted.includes(value))
      .map((value): Aspect => ({
        ...about(value),
        rule: 'extra-enum-value',
        drops: `${subject}.${value}`,
        message: `The value ${JSON.stringify(value)} of ${subject} is in no model.`,
      })),
  ];
}

function nullability({ subject, model, column, facts, built }: Both): Aspect[] {
  if (model.column!.isNullable === column.column!.isNullable) return [];
  if (column.column!.isNullable) {
    // Sequelize itself makes `createdAt` and `updatedAt` required, and always fills them, so `check` does not report
    // them.
    const severity = facts.isComputed && familyOf(typeOf(model)) === 'timestamp' ? undefined : 'warning';
    return [
      {
        rule: 'missing-not-null',
        severity,
        message: `${subject} is required in the models, and the migrations let it be NULL.`,
      },
    ];
  }
  if (isInPrimaryKey(column, built)) return [];
  const severity = facts.statesNullable ? 'warning' : undefined;
  return [
    {
      rule: 'extra-not-null',
      severity,
      message: `${subject} may be null in the models, and the migrations make it NOT NULL.`,
    },
  ];
}

function counter({ subject, model, column }: Both): Aspect[] {
  if (!model.column!.counter || column.column!.hasDefault) return [];
  const message = `The models leave ${subject} to a counter, and the migrations give it none.`;
  return [
    {
      rule: 'missing-counter',
      severity: isRequired(column) ? 'error' : 'warning',
      message,
      obstacle: 'a counter has to start after the rows that exist',
    },
  ];
}

function defaults({ subject, model, column, facts, dialect }: Both): Aspect[] {
  const [wanted, found] = [defaultOf(model, dialect), defaultOf(column, dialect)];
  // If the model has a default but the table built from it has none, as with TEXT on MySQL, Sequelize fills in the
  // value itself, and the database's default does not matter.
  const isSequelizes = facts.isComputed || (facts.defaultSql !== undefined && wanted === undefined);
  if (wanted === found || isSequelizes || model.column!.counter || column.column!.counter) return [];
  if (wanted === undefined) {
    return [
      {
        rule: 'extra-default',
        drops: `${subject}.default`,
        message: `The default of ${subject} is in no model.`,
      },
    ];
  }
  // `detail` goes into the file of accepted differences, so it has only the model's default. The migration's default
  // may be computed as it runs, and would then differ on every build.
  const message = `The default of ${subject} is ${wanted} in the models, and ${found ?? 'none'} in the migrations.`;
  return [{ rule: 'other-default', detail: wanted, message }];
}

function comment({ subject, model, column }: Both): Aspect[] {
  if (!model.comment || model.comment === column.comment) return [];
  return [{ rule: 'other-comment', detail: JSON.stringify(model.comment), message: `${subject} has another comment.` }];
}

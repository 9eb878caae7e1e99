import type { Dialect } from '../../../base/dialect';
import { listSome } from '../../../log/log';
import { type Body, bodyOf } from '../statements/bodies';
import { type Finding, findingOn } from '../findings/findings';
import {
  bareOf,
  isBroken,
  isRelation,
  labelOf,
  lostValues,
  partsOf,
  relationIn,
  type Schema,
  type SchemaObject,
  type Schemas,
  tablesIn,
} from '../../../schema/schema';

const FAILS = 'so it fails when it runs';
const MEND = 'In the same file, make it again without what is gone, or drop it.';

const breaks = (object: SchemaObject, what: string, remedy = MEND): Finding =>
  findingOn(object, 'breaks-dependent', what, remedy);

/** Views, triggers and routines that do not fit the tables. Unlike old code, they go on failing after the deploy. */
export function brokenDependents(schemas: Schemas, dialect: Dialect): Finding[] {
  const { before, after } = schemas;
  const names = new Set([...after.values()].filter(isRelation).map(bareOf));
  const gone = [...before.values()].filter((object) => isRelation(object) && !names.has(bareOf(object)));

  return [...after].flatMap(([label, object]) => {
    const body = bodyOf(object, after, dialect);
    const faults = faultsOf(object, body, after, dialect);
    const earlier = faults.length ? before.get(label) : undefined;
    const known = earlier ? faultsOf(earlier, bodyOf(earlier, before, dialect), before, dialect) : [];
    const tables = gone.length && body ? body.tables : [];
    const used = gone.filter((relation) => tables.includes(bareOf(relation))).map(labelOf);
    return [
      ...faults.filter(({ message }) => !known.some((each) => each.message === message)),
      ...(used.length ? [breaks(object, `uses the ${listSome(used)}, which was dropped or renamed, ${FAILS}`)] : []),
      ...(object.kind === 'trigger' ? staleStrings(object, body, schemas) : []),
    ].slice(0, 1);
  });
}

/**
 * The faults of a view, trigger or routine that can be seen in one schema, without comparing it with an earlier one.
 */
function faultsOf(object: SchemaObject, body: Body | undefined, schema: Schema, dialect: Dialect): Finding[] {
  if (isBroken(schema, object)) {
    return [breaks(object, 'reads what was dropped or renamed, so every query of it fails')];
  }
  if (!body) return [];
  const parent = object.parent ? relationIn(schema, object.parent) : undefined;
  const columns = parent ? partsOf(schema, parent.name, 'column').map(bareOf) : [];
  const asWritten = (field: string): string => {
    const at = body.text.toLowerCase().indexOf(field);
    return body.text.slice(at, at + field.length);
  };
  const missing = parent ? body.fields.filter((field) => !columns.includes(field)).map(asWritten) : [];

  const misfits = body.insertsByPosition(columns.length || NaN).flatMap(({ table, width }) => {
    const [target, namesake] = tablesIn(schema).filter((each) => bareOf(each) === table);
    if (!target || namesake) return [];
    const room = partsOf(schema, target.name, 'column').filter(
      ({ definition }) => !/\bINVISIBLE\b/.test(definition),
    ).length;
    // Too few values are an error only on MySQL. PostgreSQL gives the remaining columns their defaults.
    return width > room || (width < room && dialect === 'mysql') ? target.name : [];
  });
  return [
    ...missing.map((field) => breaks(object, `uses the column ${field}, which its table does not have, ${FAILS}`)),
    ...misfits.map((name) =>
      breaks(
        object,
        `inserts into ${name} without a list of columns, and their number does not fit, ${FAILS}`,
        'In the same file, make it again with the columns listed.',
      ),
    ),
  ];
}

/**
 * Finds the strings that a rename does not update: a column's name in a trigger's arguments, and an enum value in its
 * body.
 */
function staleStrings(trigger: SchemaObject, body: Body | undefined, { before, after }: Schemas): Finding[] {
  const [, givenToFunction = ''] = / EXECUTE FUNCTION [^(]+\((.*)\)$/.exec(trigger.definition) ?? [];
  return [...before.values()]
    .filter(({ kind, parent }) => kind === 'column' && parent === trigger.parent)
    .flatMap((was) => {
      const is = after.get(labelOf(was));
      if (!is) return givenToFunction.includes(`'${was.bare}'`) ? `the ${labelOf(was)}` : [];
      const values = lostValues(was, is).map((value) => `'${value}'`);
      return values.filter((value) => body?.text.includes(value) && body.fields.includes(bareOf(was)));
    })
    .map((what) => breaks(trigger, `uses ${what}, which was dropped or renamed`));
}

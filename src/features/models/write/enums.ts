// PostgreSQL's enum types. On MySQL the values are part of the column.
import type { SchemaObject } from '../../../schema/schema';
import { type Change, fittingName } from './change';
import { noted, query, type Statement } from './code';
import { retype } from './columns';

const nameOf = (type: SchemaObject, change: Change): string => change.qualified(type.bare!, type);

export function createEnum(type: SchemaObject, change: Change): Statement {
  return query(
    `CREATE TYPE ${nameOf(type, change)} AS ENUM (${type.values!.map((value) => change.text(value)).join(', ')})`,
  );
}

export function dropEnum(type: SchemaObject, change: Change): Statement {
  return query(`DROP TYPE ${nameOf(type, change)}`);
}

/** Whether it keeps all its values, in their order. PostgreSQL can add a value, but cannot take one away. */
export function onlyGrows(from: SchemaObject, to: SchemaObject): boolean {
  return JSON.stringify(to.values!.filter((value) => from.values!.includes(value))) === JSON.stringify(from.values);
}

export function addValues(from: SchemaObject, to: SchemaObject, change: Change): Statement[] {
  return to.values!.flatMap((value, at) => {
    if (from.values!.includes(value)) return [];
    const next = to.values!.slice(at).find((later) => from.values!.includes(later));
    return query(
      `ALTER TYPE ${nameOf(to, change)} ADD VALUE ${change.text(value)}${next === undefined ? '' : ` BEFORE ${change.text(next)}`}`,
    );
  });
}

/** @param users are the columns that have the type when this runs, as they are then to be. */
export function replaceEnum(to: SchemaObject, users: SchemaObject[], change: Change): Statement[] {
  const old = fittingName(to.bare!, '_old');
  if (users.length) {
    change.cautions.add(
      `Taking a value from ${to.bare} rewrites its table, which blocks it meanwhile, and fails if a row has that value.`,
    );
  }
  return noted(
    'PostgreSQL cannot take a value from a type, so the type is replaced. That fails if a row has the value.',
    [
      query(`ALTER TYPE ${nameOf(to, change)} RENAME TO ${change.name(old)}`),
      createEnum(to, change),
      ...users.flatMap((column) => retype(change.from.get(`column ${column.parent}.${column.name}`)!, column, change)),
      query(`DROP TYPE ${change.qualified(old, to)}`),
    ],
  );
}

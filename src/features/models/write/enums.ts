// PostgreSQL's enum types. On MySQL the values are part of the column.
import { labelOf, type Schema, type SchemaObject } from '../../../schema/schema';
import { usersOf } from '../compare/names';
import { type Change, fittingName } from './change';
import { query, type Statement } from './code';

const nameOf = (type: SchemaObject, change: Change): string => change.qualified(type.bare!, type);

export const isEnum = ({ kind }: SchemaObject): boolean => kind === 'enum type';

export function createEnum(type: SchemaObject, change: Change): string {
  return `CREATE TYPE ${nameOf(type, change)} AS ENUM (${type.values!.map((value) => change.text(value)).join(', ')})`;
}

export function dropEnum(type: SchemaObject, change: Change): Statement {
  return query(`DROP TYPE ${nameOf(type, change)}`);
}

/** Whether the type keeps all its values, in their order. PostgreSQL can add a value, but cannot remove one. */
export function onlyGrows(from: SchemaObject, to: SchemaObject): boolean {
  return JSON.stringify(to.values!.filter((value) => from.values!.includes(value))) === JSON.stringify(from.values);
}

export function addValues(from: SchemaObject, to: SchemaObject, change: Change): Statement[] {
  return to.values!.flatMap((value, at) => {
    if (from.values!.includes(value)) return [];
    const next = to.values!.slice(at).find((later) => from.values!.includes(later));
    const place = next === undefined ? '' : ` BEFORE ${change.text(next)}`;
    return query(`ALTER TYPE ${nameOf(to, change)} ADD VALUE IF NOT EXISTS ${change.text(value)}${place}`);
  });
}

/**
 * The SQL that replaces an enum type. `before` renames the old type and creates the new one. `after` drops the old one,
 * once the columns have been converted.
 */
export function replaceEnum(to: SchemaObject, change: Change): { before: string[]; after: string } {
  const old = fittingName(to.bare!, '_old');
  return {
    before: [`ALTER TYPE ${nameOf(to, change)} RENAME TO ${change.name(old)}`, createEnum(to, change)],
    after: `DROP TYPE ${change.qualified(old, to)}`,
  };
}

/** The types that have gained values and cannot be replaced, since a view, a check or a function relies on them. */
export function irreversibleEnums(before: Schema, after: Schema): SchemaObject[] {
  return [...after.values()].filter((type) => {
    const was = isEnum(type) ? before.get(labelOf(type)) : undefined;
    const hasGrown = was && onlyGrows(was, type) && was.values!.length < type.values!.length;
    return hasGrown && usersOf(type.name, after).some(({ column }) => column!.isReliedOn);
  });
}

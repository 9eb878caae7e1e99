import type { ForeignKeyFacts, SchemaObject } from '../../../schema/schema';
import { columnIn, columnsOf } from '../compare/names';
import type { Change } from './change';
import type { Statement } from './code';
import { addForeignKey, dropConstraint } from './keys';
import type { Retyping } from './retyping';

const isForeignKey = ({ foreignKey }: SchemaObject): unknown => foreignKey;

function sameIn(one: SchemaObject, other: SchemaObject, facts: (keyof ForeignKeyFacts)[]): boolean {
  return facts.every((fact) => String(one.foreignKey![fact] ?? '') === String(other.foreignKey![fact] ?? ''));
}

function leadsAlike(one: SchemaObject, other: SchemaObject): boolean {
  return one.parent === other.parent && sameIn(one, other, ['columns', 'table', 'references']);
}

/**
 * Plans the foreign key changes of the tables that stay. A key that changes only its ON DELETE or ON UPDATE action is
 * dropped and added in one statement.
 */
export function planKeys(change: Change, retyping: Retyping): Record<'first' | 'adding', Statement[]> {
  const changed = change
    .kept(isForeignKey)
    .filter(
      ([was, is]) =>
        retyping.drops(was) || !leadsAlike(was, is) || !sameIn(was, is, ['onDelete', 'onUpdate', 'deferral']),
    )
    .filter(([was]) => !retyping.restores(was));
  const going = new Set(
    [...change.removed(isForeignKey), ...changed.map(([was]) => was)].filter((key) => !retyping.drops(key)),
  );
  const isAllNull = (key: SchemaObject): boolean =>
    columnsOf(key).some((name) => {
      const { isNullable, hasDefault } = columnIn(change.to, key.parent!, name, change.dialect)!.column!;
      return isNullable && !hasDefault && !columnIn(change.from, key.parent!, name, change.dialect);
    });

  const adding = [...changed.map(([, is]) => is), ...change.added(isForeignKey)].flatMap((key) => {
    const alike = [...going].filter((other) => leadsAlike(other, key));
    const replaced = alike.find(({ name }) => name === key.name) ?? alike[0];
    going.delete(replaced!);
    return addForeignKey(key, (replaced ?? isAllNull(key)) ? 'known to fit' : 'unchecked', change, replaced);
  });
  return { first: [...going].map((key) => dropConstraint(key, change)), adding };
}

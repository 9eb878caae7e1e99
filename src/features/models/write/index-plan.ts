import { isSameDefinition } from '../../../schema/differences';
import type { Schema, SchemaObject } from '../../../schema/schema';
import { columnIn, columnsOf, isImplied, partsOf } from '../compare/names';
import type { Change } from './change';
import type { Statement } from './code';
import { addIndex, dropIndex, replaceIndex } from './keys';
import type { Retyping } from './retyping';

const isIndex = ({ index }: SchemaObject): unknown => index;

/** What becomes of the indexes of the tables that stay, by when in the file it happens. */
export function planIndexes(change: Change, retyping: Retyping): Record<'first' | 'adding' | 'last', Statement[]> {
  const { from, to, dialect } = change;
  const changed = change.kept(isIndex).filter(([was, is]) => !isSameDefinition(was, is));
  // MySQL renames the index that it has made for a foreign key as it likes, so that is the same one under any name.
  const hasImpliedTwin = (index: SchemaObject, own: Schema, other: Schema): boolean =>
    isImplied(index, own, dialect) &&
    partsOf(other, index.parent!).some(
      (twin) => twin.index?.body === index.index!.body && isImplied(twin, other, dialect),
    );
  const comesWithKey = (index: SchemaObject): boolean => {
    const key = `constraint ${index.name} on ${index.parent}`;
    return isImplied(index, to, dialect) && to.has(key) && !from.has(key);
  };
  const coming = [
    ...change.added(isIndex).filter((index) => !hasImpliedTwin(index, to, from) && !comesWithKey(index)),
    ...changed.map(([, is]) => is),
  ];
  const going = [
    ...change.removed(isIndex).filter((index) => !hasImpliedTwin(index, from, to)),
    ...changed.map(([was]) => was),
  ].filter((index) => !retyping.drops(index));

  // The index of a key that has gone would vanish by itself once another begins with its column, and could then not be dropped.
  const first = going.filter(
    (index) =>
      isImplied(index, from, dialect) &&
      !partsOf(to, index.parent!).some(({ foreignKey }) => foreignKey?.columns[0] === index.index!.columns[0]) &&
      coming.some((other) => other.parent === index.parent && other.index!.columns[0] === index.index!.columns[0]),
  );
  const rest = going.filter((index) => !first.includes(index));
  const namesakeOf = (index: SchemaObject, others: SchemaObject[]): SchemaObject | undefined =>
    others.find(({ parent, bare }) => parent === index.parent && bare === index.bare);
  const goesWithColumns = (index: SchemaObject): boolean =>
    columnsOf(index).length > 0 && columnsOf(index).every((name) => !columnIn(to, index.parent!, name, dialect));
  return {
    first: first.map((index) => dropIndex(index, change)),
    adding: [
      ...coming.filter((index) => !namesakeOf(index, rest)).flatMap((index) => addIndex(index, true, change)),
      ...coming
        .filter((index) => namesakeOf(index, rest))
        .flatMap((index) => replaceIndex(namesakeOf(index, rest)!, index, change)),
    ],
    last: rest
      .filter((index) => !namesakeOf(index, coming) && !goesWithColumns(index))
      .map((index) => dropIndex(index, change)),
  };
}

import { isSameDefinition } from '../../../schema/differences';
import { partsOf, type Schema, type SchemaObject } from '../../../schema/schema';
import { columnIn, columnsOf, isImplied } from '../compare/names';
import type { Change } from './change';
import type { Statement } from './code';
import { addIndex, dropIndex, replaceIndex } from './keys';
import type { Retyping } from './retyping';

const isIndex = ({ index }: SchemaObject): unknown => index;

/** Plans the index changes of the tables that stay, grouped by where in the migration they go. */
export function planIndexes(change: Change, retyping: Retyping): Record<'first' | 'adding' | 'last', Statement[]> {
  const { from, to, dialect } = change;
  const changed = change.kept(isIndex).filter(([was, is]) => !isSameDefinition(was, is));
  // MySQL chooses the name of the index that it creates for a foreign key, and may change it. So two such indexes on
  // the same columns count as the same, whatever their names.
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

  // MySQL silently drops an index that it created for a foreign key once another index begins with the same column. A
  // later DROP INDEX would then fail, so an index whose key is going is dropped before the new one is added.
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

import { isFilledByTrigger } from '../statements/bodies';
import { changedColumn, newColumn, renamedColumn } from './columns';
import { type Finding, findingOn, ofOldCode } from '../findings/findings';
import type { Names } from '../watchers/names';
import {
  isBroken,
  isRequired,
  isUnique,
  labelOf,
  relationIn,
  type Schema,
  type Schemas,
  type SchemaObject,
} from '../../../schema/schema';
import type { Transcript } from '../statements/transcript';

const GONE = 'was dropped or renamed, and code that is still running may use it';

/**
 * Finds the changes to tables and views that break the old release, which is still running during a deploy.
 * @param inUse are the tables and views that the old release knows.
 */
export function breakages(
  inUse: SchemaObject[],
  { released, before, after }: Schemas,
  script: Transcript,
  names: Names,
): Finding[] {
  // A view under the old name keeps old code working.
  const kept = new Map(
    inUse.filter(({ name }) => relationIn(after, name)).map((relation) => [relation.name, relation]),
  );
  // The catalog lists no columns for a broken view, so they would all seem dropped. The rule `breaks-dependent` reports
  // such a view.
  const shown = new Set([...kept.keys()].filter((name) => !isBroken(after, relationIn(after, name)!)));
  const partsOf = (schema: Schema): SchemaObject[] => [...schema.values()].filter(({ parent }) => shown.has(parent!));
  const [old, now] = [partsOf(before), partsOf(after)];
  const isColumn = ({ kind }: SchemaObject): boolean => kind === 'column';
  const isKnown = (part: SchemaObject): boolean => released.has(labelOf(part)) || !relationIn(released, part.parent!);
  const heirs = names.heirs(after);
  const renamedTo = (column: SchemaObject): SchemaObject | undefined =>
    isKnown(column) && !after.has(labelOf(column)) ? heirs.get(column) : undefined;
  const renamed = new Set(old.map(renamedTo));
  const unknown = (table: SchemaObject, column: SchemaObject): Finding[] =>
    isFilledByTrigger(table, column, after, script.dialect) ? [] : newColumn(table, column, script);

  return [
    ...inUse
      .filter(({ name }) => !kept.has(name))
      .map((relation) =>
        ofOldCode(
          findingOn(
            relation,
            'breaks-running-code',
            GONE,
            'First deploy code that does not use it, and drop it in a later release. If it has moved, a view can keep the old name.',
          ),
          !heirs.has(relation),
        ),
      ),
    ...names.moved().flatMap((object) => {
      const taker = names.takerOf(object);
      if (!taker || !after.has(labelOf(object)) || (object.parent && !isKnown(object))) return [];
      return findingOn(
        object,
        'breaks-running-code',
        `is now what was the ${labelOf(taker)}, so code that is still running reads and writes the wrong one`,
        'Use a name again only in a later release, when no code means the old one by it.',
      );
    }),
    ...old.filter(isColumn).flatMap((column) => {
      const changed = after.get(labelOf(column));
      const table = kept.get(column.parent!)!;
      if (!isKnown(column)) {
        return changed && isRequired(changed) && !isRequired(column) ? unknown(table, changed) : [];
      }
      if (changed) {
        return after.has(labelOf(table)) && table.kind === 'table' ? changedColumn(table, column, changed, script) : [];
      }
      const heir = renamedTo(column);
      const lost = heir ? renamedColumn(table, column, heir, script) : [];
      // To MySQL, the case of a column's name means nothing.
      if (script.dialect === 'mysql' && heir?.name.toLowerCase() === column.name.toLowerCase()) return lost;
      const remedy =
        'First deploy a model without it, and call removeColumn in a later release. To rename, call addColumn, write to both, then remove the old one.';
      return [ofOldCode(findingOn(column, 'breaks-running-code', GONE, remedy), !heir), ...lost];
    }),
    ...now
      .filter((column) => isColumn(column) && !before.has(labelOf(column)) && after.has(`table ${column.parent}`))
      .flatMap((column) => (renamed.has(column) ? [] : unknown(after.get(`table ${column.parent}`)!, column))),
    ...droppedRules(old.filter(isKnown), now, after),
  ];
}

/**
 * Finds the keys and checks that were dropped. If the table has as many as before, they count as renamed or replaced.
 */
function droppedRules(old: SchemaObject[], now: SchemaObject[], after: Schema): Finding[] {
  const isRule = (part: SchemaObject): boolean =>
    (part.kind === 'constraint' && !/^CHECK \(+\S+ IS NOT NULL\)+$/.test(part.definition)) ||
    (part.kind === 'index' && isUnique(part));
  const countIn = (parts: SchemaObject[], table: string | null): number =>
    parts.filter((part) => part.parent === table && isRule(part)).length;
  const keepsColumns = (table: string | null): boolean =>
    after.has(`table ${table}`) &&
    old.every((part) => part.parent !== table || part.kind !== 'column' || after.has(labelOf(part)));
  return old
    .filter((part) => isRule(part) && !after.has(labelOf(part)))
    .filter(({ parent }) => keepsColumns(parent) && countIn(now, parent) < countIn(old, parent))
    .map((rule) =>
      ofOldCode(
        findingOn(
          rule,
          'may-break-code',
          'was dropped, and code that is still running may count on it',
          'Add what replaces it first, or deploy code that does without it.',
        ),
      ),
    );
}

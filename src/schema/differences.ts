import { isRelation, labelOf, type Schema, type SchemaObject } from './schema';

// Migrations create these with IF NOT EXISTS, and `down` is right to leave them, since other code may need them.
const NOT_COMPARED = ['schema', 'extension'];

/** One object, as each of two schemas has it. One side may lack it. */
export interface Pair {
  expected?: SchemaObject;
  actual?: SchemaObject;
}

/**
 * Pairs up the objects of two schemas. If only one side has a table or a view, its columns, indexes and other parts are
 * left out, so that it counts as one difference.
 * @param identify gives the key by which two objects count as the same. By default that is their kind and name.
 */
export function pairsOf(
  expected: Schema,
  actual: Schema,
  identify: (object: SchemaObject) => string = labelOf,
): Pair[] {
  const pairs = new Map<string, Pair>();
  for (const object of expected.values()) pairs.set(identify(object), { expected: object });
  for (const object of actual.values()) pairs.set(identify(object), { ...pairs.get(identify(object)), actual: object });

  const wholesOnlyIn = (one: keyof Pair, other: keyof Pair): Set<string | null> =>
    new Set([...pairs.values()].flatMap((pair) => (!pair[other] && isRelation(pair[one]!) ? pair[one]!.name : [])));
  const [missing, extra] = [wholesOnlyIn('expected', 'actual'), wholesOnlyIn('actual', 'expected')];
  return [...pairs.values()].filter(({ expected, actual }) =>
    expected ? actual || !missing.has(expected.parent) : !extra.has(actual!.parent),
  );
}

export function isSameDefinition(one: SchemaObject, other: SchemaObject): boolean {
  return one.definition === other.definition || gistOf(one.kind, one.definition) === gistOf(one.kind, other.definition);
}

export interface Difference {
  /** The object as it was expected. For one that was not expected at all, it is the object as it was found. */
  object: SchemaObject;
  says: string;
}

/** How `actual` departs from `expected`, in words. */
export function differences(expected: Schema, actual: Schema): Difference[] {
  const pairs = pairsOf(expected, actual);
  const changed = pairs.flatMap(({ expected: object, actual: now }) => {
    if (!object || !now || isSameDefinition(object, now)) return [];
    const isShort = (object.definition + now.definition).length < 400;
    const says = isShort ? `was "${object.definition}" and is now "${now.definition}"` : 'has another definition';
    return { object, says };
  });
  return [
    ...pairs.flatMap((pair) => (pair.expected ? [] : { object: pair.actual!, says: 'is left behind' })),
    ...pairs.flatMap((pair) => (pair.actual ? [] : { object: pair.expected!, says: 'is missing' })),
    ...changed,
  ].filter(({ object }) => !NOT_COMPARED.includes(object.kind));
}

/** Normalises a definition, so that it compares equal after a correct `down` has created the object again. */
export function gistOf(kind: string, definition: string): string {
  const text = definition
    // A body that is pasted into `down` gets another indentation.
    .replace(/\s+/g, (space) => (space.includes('\n') ? ' ' : space))
    // PostgreSQL shows `IN ('a', 'b')` on a varchar as an array with one cast. If that text is run again, it shows a
    // cast on each value instead. Both kinds of cast are removed.
    .replace(/\((ARRAY\[[^\]]*\])\)::text\[\]/g, '$1')
    .replace(/\(('(?:[^']|'')*'::character varying)\)::text/g, '$1');
  return kind.endsWith('view') ? text.replace(/(?<=^ ?select ).*?(?= from )/i, inAnyOrder) : text;
}

/**
 * Sorts a view's select list. `SELECT *` expands in the order of the table's columns, which changes when a column is
 * dropped and added again. A comma inside brackets or quotes belongs to an expression, and does not split the list.
 */
function inAnyOrder(list: string): string {
  const columns = [''];
  let depth = 0;
  for (const [piece] of list.matchAll(/'[^']*'|[^]/g)) {
    depth += Number('(['.includes(piece)) - Number(')]'.includes(piece));
    if (piece === ',' && depth === 0) columns.push('');
    else columns[columns.length - 1] += piece;
  }
  return columns
    .map((column) => column.trim())
    .sort()
    .join();
}

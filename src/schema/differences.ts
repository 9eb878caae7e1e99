import { labelOf, type Schema, type SchemaObject } from './schema';

// Migrations create these "if not exists" and rightly leave them, since others may need them.
const NOT_COMPARED = ['schema', 'extension'];

/** One object, as each of two schemas has it. One side may lack it. */
export interface Pair {
  expected?: SchemaObject;
  actual?: SchemaObject;
}

/**
 * Matches the objects of two schemas. The parts of a table or view that only one side has are left out, as it stands for them.
 * @param identify gives what makes two objects the same one. By default that is their kind and name.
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
    new Set(
      [...pairs.values()].flatMap((pair) =>
        !pair[other] && /table|view/.test(pair[one]!.kind) ? pair[one]!.name : [],
      ),
    );
  const [missing, extra] = [wholesOnlyIn('expected', 'actual'), wholesOnlyIn('actual', 'expected')];
  return [...pairs.values()].filter(({ expected, actual }) =>
    expected ? actual || !missing.has(expected.parent) : !extra.has(actual!.parent),
  );
}

export function isSameDefinition(one: SchemaObject, other: SchemaObject): boolean {
  return one.definition === other.definition || gistOf(one.kind, one.definition) === gistOf(one.kind, other.definition);
}

export interface Difference {
  /** As expected or, if it is left behind, as found. */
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

/** A definition without what a faithful undo may well change. */
export function gistOf(kind: string, definition: string): string {
  const text = definition
    // A body that is pasted into `down` gets another indentation.
    .replace(/\s+/g, (space) => (space.includes('\n') ? ' ' : space))
    // Once it has read an IN again, PostgreSQL casts the values one by one.
    .replace(/\((ARRAY\[[^\]]*\])\)::text\[\]/g, '$1')
    .replace(/\(('(?:[^']|'')*'::character varying)\)::text/g, '$1');
  return kind.endsWith('view') ? text.replace(/(?<=^ ?select ).*?(?= from )/i, inAnyOrder) : text;
}

/** SELECT * follows the order of a table's columns. The commas inside brackets or quotes are an expression's own. */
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

import type { Schema, SchemaObject } from './schema';

// Migrations create these "if not exists" and rightly leave them, since others may need them.
const NOT_COMPARED = ['schema', 'extension'];

export interface Difference {
  /** As expected or, if it is left behind, as found. */
  object: SchemaObject;
  says: string;
}

/** How `actual` departs from `expected`. A table that is there or not as a whole is one difference. */
export function differences(expected: Schema, actual: Schema): Difference[] {
  const onlyIn = (one: Schema, other: Schema, says: string): Difference[] => {
    const objects = [...one].filter(([label]) => !other.has(label)).map(([, object]) => object);
    const whole = new Set(objects.filter(({ kind }) => /table|view/.test(kind)).map(({ name }) => name));
    return objects.filter(({ parent }) => !parent || !whole.has(parent)).map((object) => ({ object, says }));
  };
  const changed = [...expected].flatMap(([label, object]) => {
    const now = actual.get(label)?.definition;
    if (now === undefined || now === object.definition) return [];
    if (gistOf(object.kind, now) === gistOf(object.kind, object.definition)) return [];
    const isShort = (object.definition + now).length < 400;
    return [{ object, says: isShort ? `was "${object.definition}" and is now "${now}"` : 'has another definition' }];
  });
  return [...onlyIn(actual, expected, 'is left behind'), ...onlyIn(expected, actual, 'is missing'), ...changed].filter(
    ({ object }) => !NOT_COMPARED.includes(object.kind),
  );
}

/** A definition without what a faithful undo may well change. */
function gistOf(kind: string, definition: string): string {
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

import { escapeRegExp } from '../../base/regexp';
import type { Dialect } from '../../base/dialect';
import { labelOf, type Schema, type SchemaObject } from '../../schema/schema';
import { tableOf } from './compare/names';

/** A table, a column or one of its enum values that loses its name, by a rename or a drop. */
export interface Loss {
  built?: SchemaObject;
  value?: string;
}

// The kinds of object that a rename or a drop can break without an error. On PostgreSQL a view follows a rename and
// blocks a drop, so only the bodies of functions, which are stored as text, are at risk.
const KEPT_AS_TEXT = { postgres: ['function'], mysql: ['trigger', 'view', 'function', 'procedure', 'event'] };

function mentions({ definition }: SchemaObject, name: string): boolean {
  return new RegExp(`(?<![\\w$])${escapeRegExp(name)}(?![\\w$])`, 'i').test(definition);
}

/**
 * Describes the objects whose text still has a lost name, and that would fail from then on. The proof cannot find them,
 * because the server resolves the names in such a text only when it runs it.
 */
export function dependentsOf(losses: Loss[], schema: Schema, dialect: Dialect): string[] {
  const objects = [...schema.values()];
  const texts = objects.filter(({ kind }) => KEPT_AS_TEXT[dialect].includes(kind));
  return losses.flatMap(({ built, value }) => {
    if (!built || (!built.column && built.kind !== 'table')) return [];
    const table = built.column ? tableOf(schema, built) : built;
    const triggers = objects.filter(({ kind, parent }) => kind === 'trigger' && parent === table.name);
    // A trigger's code uses the columns of its table without naming the table, as in `NEW.email`.
    const isItsTrigger = (text: SchemaObject): boolean =>
      triggers.some(
        (trigger) =>
          trigger === text ||
          (text.kind === 'function' && trigger.definition.includes(` ${text.name.replace(/\(\)$/, '(')}`)),
      );
    const uses = (text: SchemaObject): boolean => {
      if (!built.column) return mentions(text, table.bare!);
      const hasValue = value === undefined || text.definition.includes(`'${value}'`);
      return (mentions(text, table.bare!) || isItsTrigger(text)) && mentions(text, built.bare!) && hasValue;
    };
    const name = [table.bare, built.column && built.bare, value].filter(Boolean).join('.');
    return texts.filter(uses).map((text) => `The ${labelOf(text)} uses ${name}, and has to be changed with it.`);
  });
}

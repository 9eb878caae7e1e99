import { shorten } from '../../base/errors';
import { sha256 } from '../../base/sha256';
import { TRIGGER_ORDER } from '../../schema/details';
import { gistOf, pairsOf } from '../../schema/differences';
import { labelOf, type Schema, type SchemaObject } from '../../schema/schema';

const RIGHT = /^[A-Z]+(?: of .*)? for /;
const SHORT = 200;

/** One way in which a database departs from what its files build. */
export interface Departure {
  change: 'added' | 'missing' | 'changed';
  object: string;
  message: string;
  /** Its line in the file of accepted drift. */
  entry: string;
}

export interface Leniency {
  /** Whether two definitions that differ as text still count as the same, as when they differ only in a time. */
  areAlike(expected: string, actual: string): boolean;
  /** Whether to compare owners and all grants too, which makes sense only if both databases are on one server. */
  isExact?: boolean;
}

export function departuresOf(expected: Schema, actual: Schema, leniency: Leniency): Departure[] {
  const pairs = pairsOf(expected, actual);
  // A schema that no migration creates, such as another application's, is one difference, whatever it contains.
  const added = pairs.flatMap((pair) =>
    pair.actual?.kind === 'schema' && !pair.expected ? `${pair.actual.name}.` : [],
  );
  return pairs
    .flatMap(({ expected, actual }): Departure[] => {
      const object = labelOf((expected ?? actual)!);
      if (!expected && added.some((schema) => actual!.name.startsWith(schema))) return [];
      if (!expected) {
        return [
          departure('added', object, `is in the database, but no file makes it${shown(actual!)}`, actual!.definition),
        ];
      }
      if (!actual) return [departure('missing', object, `is not in the database${shown(expected)}`, '')];
      const changes = changesOf(expected, actual, leniency);
      const [says, now] = [changes.map(({ says }) => says).join(', and '), changes.map(({ now }) => now).join()];
      return changes.length ? [departure('changed', object, says, now)] : [];
    })
    .sort((a, b) => (a.object < b.object ? -1 : 1));
}

/**
 * @param now is the object's present state in the database. Its digest goes into the entry, so that an accepted object
 * is reported again if it changes again.
 */
function departure(change: Departure['change'], object: string, says: string, now: string): Departure {
  const entry = `${change} ${object}${now && ` (${sha256(now).slice(0, 8)})`}`.replace(/\s+/g, ' ');
  return { change, object, message: `The ${object} ${says}`, entry };
}

function shown({ definition }: SchemaObject): string {
  return definition && definition.length < SHORT ? `: ${definition.replace(/\s+/g, ' ').trim()}` : '';
}

function changesOf(expected: SchemaObject, actual: SchemaObject, leniency: Leniency): { says: string; now: string }[] {
  const [was, is] = [expected, actual].map(({ kind, definition }) => gistOf(kind, definition)) as [string, string];
  const changes = was === is || leniency.areAlike(was, is) ? [] : [{ says: `is ${beside(is, was)}`, now: is }];
  // Most traits only repeat a part of the definition, so they are not reported once the definition is known to differ.
  // A comment and a right are no part of it.
  const isTold = changes.length > 0;
  const [wanted, found] = [expected, actual].map(aspectsOf) as [Record<string, string>, Record<string, string>];
  for (const name of new Set([...Object.keys(wanted), ...Object.keys(found)])) {
    const [then, now] = name === TRIGGER_ORDER ? inBoth(wanted[name], found[name]) : [wanted[name], found[name]];
    // A server's administrator adds grants that no migration makes, such as those of the role that runs `drift`.
    const isGranted = RIGHT.test(name) && (then === undefined || expected.kind === 'schema');
    // The `rows` trait may be new because the migrations left a materialized view empty for the application to fill.
    const isServers = name === 'owner' || isGranted || (name === 'rows' && then === undefined);
    if (then === now || (isServers && !leniency.isExact) || (isTold && name !== 'comment' && !RIGHT.test(name))) {
      continue;
    }
    const says =
      now === undefined
        ? `has lost its ${name}`
        : then === undefined
          ? `has gained a ${name}`
          : `differs in its ${name}`;
    changes.push({ says, now: `${name} ${now}` });
  }
  return changes;
}

/**
 * Reduces two lists of triggers to those that both have. A trigger that only one side has is reported by itself, and
 * must not also count as a change of order.
 */
function inBoth(one = '', other = ''): string[] {
  const lists = [one, other].map((text) => text.split('\n'));
  return lists.map((list) => list.filter((item) => lists.every((each) => each.includes(item))).join());
}

function aspectsOf({ traits, comment, kind }: SchemaObject): Record<string, string> {
  // An extension's traits are its version and the oid of its schema, which can differ from one database to the next.
  return { ...(kind !== 'extension' && traits), ...(comment && { comment }) };
}

/**
 * Words the difference between two definitions. Long ones are shown from a little before the first place where they
 * differ.
 */
function beside(is: string, was: string): string {
  const parting = Array.from({ length: is.length }, (_, at) => is[at] === was[at]).indexOf(false);
  const from = Math.max(is.length, was.length) < SHORT ? 0 : Math.max((parting < 0 ? is.length : parting) - 40, 0);
  const cut = (text: string): string => `"${from ? '…' : ''}${shorten(text.slice(from), SHORT)}"`;
  return `${cut(is)}, where the files make it ${cut(was)}`;
}

import { shorten } from '../../base/errors';
import { sha256 } from '../../base/sha256';
import { gistOf, pairsOf } from '../../schema/differences';
import { labelOf, type Schema, type SchemaObject } from '../../schema/schema';

// Roles and the versions of extensions are a server's own, and a materialized view may be refreshed at any time.
const SERVERS_OWN = ['owner', 'version', 'schema', 'rows'];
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
  /** Whether two texts say the same after all. */
  areAlike(expected: string, actual: string): boolean;
  /** Both databases are on one server, so that owners and every right can be compared too. */
  isExact?: boolean;
}

export function departuresOf(expected: Schema, actual: Schema, leniency: Leniency): Departure[] {
  const pairs = pairsOf(expected, actual);
  // Another application's schema is one difference, however much is in it.
  const added = pairs.flatMap((pair) =>
    pair.actual?.kind === 'schema' && !pair.expected ? `${pair.actual.name}.` : [],
  );
  return pairs
    .flatMap(({ expected, actual }): Departure[] => {
      const object = labelOf((expected ?? actual)!);
      if (!expected && added.some((schema) => actual!.name.startsWith(schema))) return [];
      if (!expected) return [departure('added', object, `is in the database, but no file makes it${shown(actual!)}`)];
      if (!actual) return [departure('missing', object, `is not in the database${shown(expected)}`)];
      const changes = changesOf(expected, actual, leniency);
      if (changes.length === 0) return [];
      // The digest keeps an accepted change from hiding the next one.
      const found = departure('changed', object, changes.map(({ says }) => says).join(', and '));
      return [{ ...found, entry: `${found.entry} (${sha256(changes.map(({ now }) => now).join()).slice(0, 8)})` }];
    })
    .sort((a, b) => (a.object < b.object ? -1 : 1));
}

function departure(change: Departure['change'], object: string, says: string): Departure {
  return { change, object, message: `The ${object} ${says}`, entry: `${change} ${object}`.replace(/\s+/g, ' ') };
}

function shown({ definition }: SchemaObject): string {
  return definition && definition.length < SHORT ? `: ${definition.replace(/\s+/g, ' ').trim()}` : '';
}

function changesOf(expected: SchemaObject, actual: SchemaObject, leniency: Leniency): { says: string; now: string }[] {
  const [was, is] = [expected, actual].map(({ kind, definition }) => gistOf(kind, definition)) as [string, string];
  const changes = was === is || leniency.areAlike(was, is) ? [] : [{ says: `is ${beside(is, was)}`, now: is }];
  // Most traits only repeat a part of the definition.
  const isTold = changes.length > 0;
  const [wanted, found] = [expected, actual].map(aspectsOf) as [Record<string, string>, Record<string, string>];
  for (const name of new Set([...Object.keys(wanted), ...Object.keys(found)])) {
    const [then, now] = [wanted[name], found[name]];
    // Whoever runs a server grants rights of their own, such as those of the role that is reading now.
    const isServers =
      SERVERS_OWN.includes(name) || (RIGHT.test(name) && (then === undefined || expected.kind === 'schema'));
    if (then === now || (isServers && !leniency.isExact) || (isTold && name !== 'comment')) continue;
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

function aspectsOf({ traits, comment, kind }: SchemaObject): Record<string, string> {
  // An extension's are numbers that differ from database to database.
  return { ...(kind !== 'extension' && traits), ...(comment && { comment }) };
}

/** Long texts are shown from a little before where they part. */
function beside(is: string, was: string): string {
  const parting = Array.from({ length: is.length }, (_, at) => is[at] === was[at]).indexOf(false);
  const from = Math.max(is.length, was.length) < SHORT ? 0 : Math.max((parting < 0 ? is.length : parting) - 40, 0);
  const cut = (text: string): string => `"${from ? '…' : ''}${shorten(text.slice(from), SHORT)}"`;
  return `${cut(is)}, where the files make it ${cut(was)}`;
}

import { escapeRegExp } from '../../base/regexp';
import { createHash } from 'node:crypto';

/** One item of --tenants or --canary. */
export interface Pattern {
  /** As it was given, for messages. */
  text: string;
  /** The tenant's exact name, if the item has no star. */
  name?: string;
  matches(name: string): boolean;
}

/** Commas and line ends separate the items. A backslash makes the next character part of a name. */
export function patternsIn(lines: string[] = []): Pattern[] {
  const items = lines.flatMap((line) => line.match(/(?:\\.|[^,])+/g) ?? []).map((item) => item.trim());
  return items.filter(Boolean).map((text) => {
    const pieces = [''];
    for (const [part] of text.matchAll(/\\?./gs)) {
      if (part === '*') pieces.push('');
      else pieces[pieces.length - 1] += part.at(-1)!;
    }
    const source = pieces.map(escapeRegExp).join('.*');
    const expression = new RegExp(`^${source}$`, 's');
    return { text, name: pieces.length === 1 ? pieces[0] : undefined, matches: (name) => expression.test(name) };
  });
}

/**
 * A tenant's shard depends on its name alone, so shards that see different lists still agree. Shards may be counted
 * from 0, as Kubernetes does, or from 1, since 0/8 is the same as 8/8.
 */
export function isInShard(name: string, { index, total }: { index: number; total: number }): boolean {
  return createHash('sha256').update(name).digest().readUInt32BE(0) % total === index % total;
}

const EXTENSION = /\.(?:[cm]?[jt]s|coffee|(?:up\.)?sql)$/;

/** Every name under which the history may have this migration. */
export function spellingsOf(stem: string): string[] {
  return ['', ...'.js .cjs .mjs .ts .cts .mts .coffee .sql .up.sql'.split(' ')].map((extension) => stem + extension);
}

/** A migration's identity: `1-a.ts` in the history and `1-a.js` in the image are the same one. */
export function stemOf(name: string): string {
  return name.replace(EXTENSION, '');
}

/** Code-unit order, which no locale can change. */
export function byName(a: { name: string }, b: { name: string }): number {
  return a.name < b.name ? -1 : Number(a.name > b.name);
}

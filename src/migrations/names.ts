import { basename } from 'node:path';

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

/** Whether a person who wrote that name meant this migration. The name may have a folder and an extension. */
export function isNameOf(name: string, stem: string): boolean {
  return name === stem || stemOf(basename(name)) === stem;
}

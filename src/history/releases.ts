import { InputError } from '../base/errors';
import { listSome, type Log, shellWord } from '../log/log';
import type { Change } from './changes';
import { namesOf } from './plan';
import type { Migration, Survey } from './survey';

/**
 * Warns if the release of an `undo --release` is unknown, or if later migrations stay applied. An unknown release is
 * usually no error, since one that had no migrations leaves no trace, and its undo has to succeed. It is an error only
 * if the name is plainly part of a known one, such as "v2" for "shop:v2".
 */
export function checkUndoOfRelease(
  release: string,
  plan: Migration[],
  { applied }: Survey,
  changes: Change[],
  log: Log,
): void {
  const known = [...new Set(changes.toReversed().flatMap(({ release_name }) => release_name ?? []))];
  if (!known.includes(release)) {
    const meant = known.find(
      (name) =>
        name.split('@')[0]!.endsWith(`:${release}`) || name.endsWith(`/${release}`) || name.startsWith(`${release}@`),
    );
    if (meant) {
      throw new InputError(`No release is called "${release}".`, `Did you mean --release ${shellWord(meant)}?`);
    }
    const others = known.length ? `The latest that did: ${listSome(known)}.` : 'No change here has a release.';
    log.warn('release.unknown', `The release ${release} has changed nothing here. ${others}`, {
      release,
      releases: known,
    });
  }
  const first = applied.findIndex((migration) => plan.includes(migration));
  const later = namesOf(first < 0 ? [] : applied.slice(first).filter((migration) => !plan.includes(migration)));
  if (later.length) {
    const message = `Applied after the release ${release}, and staying applied: ${listSome(later)}.`;
    log.warn('release.not-last', message, { release, migration: later[0], migrations: later });
  }
}

import { InputError } from '../base/errors';
import { listSome, type Log, shellWord } from '../log/log';
import type { Change } from './changes';
import { namesOf } from './plan';
import type { Migration, Survey } from './survey';

/**
 * Says what is odd about an `undo --release`. A release that had no migration has left no trace, and its undo has to
 * succeed. So a name that is not known is an error only where it is plainly the tag of one that is.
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

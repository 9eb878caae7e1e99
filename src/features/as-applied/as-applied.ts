import { copyFileSync, existsSync, rmSync } from 'node:fs';
import { basename, join } from 'node:path';
import { HistoryMismatchError, InputError, messageOf } from '../../base/errors';
import type { Run } from '../../context/run';
import type { Migration } from '../../history/survey';
import { checksumOf } from '../../migrations/text';
import { cachedPathsOf } from './cache';

// It comes from the database, and becomes part of a path.
const SHA_256 = /^[\da-f]{64}$/;

/** Puts the files of an undo back as they were when they were applied, from this machine's cache. */
export class AppliedFiles {
  private readonly restored: string[] = [];

  constructor(private readonly run: Run) {}

  /** Leaves a file that is unchanged, and that has no copy, as it is. */
  readonly restore = (migration: Migration): void => {
    const { settings } = this.run;
    const { name, stem, state, entry } = migration;
    const [up, down] = (entry?.checksum?.match(SHA_256) && cachedPathsOf(settings, entry.name, entry.checksum)) || [];
    // Only the journal's word makes a copy the one that was applied.
    const lacksDown = migration.file?.downPath !== undefined && !existsSync(down ?? '');
    if (!up || !existsSync(up) || checksumOf(up) !== entry!.checksum || lacksDown) {
      if (migration.file && state !== 'changed') return;
      throw new HistoryMismatchError(
        `Cannot undo ${name} as it was applied: this machine has no copy of that version.`,
        'Take the file from version control, and undo it without --as-applied.',
        { migration: name },
      );
    }
    const path = this.placeInFolder(up, entry!.name);
    const downPath = existsSync(down!) ? this.placeInFolder(down!, `${stem}.down.sql`) : undefined;
    migration.file = { name: entry!.name, stem, path, downPath, checksum: entry!.checksum };
  };

  removeAll(): void {
    for (const path of this.restored) rmSync(path, { force: true });
  }

  /** Beside the other files, so that its imports and its compiler are theirs. A dot file is no migration. */
  private placeInFolder(copy: string, name: string): string {
    const path = join(this.run.settings.dir, `.as-applied-${this.run.id.slice(0, 8)}-${basename(name)}`);
    try {
      copyFileSync(copy, path);
    } catch (error) {
      throw new InputError(`Cannot put ${name} back for the undo: ${messageOf(error)}`, 'Make the folder writable.');
    }
    this.restored.push(path);
    return path;
  }
}

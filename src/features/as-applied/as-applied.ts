import { copyFileSync, existsSync, rmSync } from 'node:fs';
import { basename, join } from 'node:path';
import { HistoryMismatchError, InputError, messageOf } from '../../base/errors';
import type { Run } from '../../context/run';
import type { Migration } from '../../history/survey';
import { checksumOf } from '../../migrations/text';
import { cachedPathsOf } from './cache';

// The checksum comes from the database and becomes part of a path, so its form is checked first.
const SHA_256 = /^[\da-f]{64}$/;

/** Puts the files of an undo back as they were when they were applied, from this machine's cache. */
export class AppliedFiles {
  private readonly restored: string[] = [];

  constructor(private readonly run: Run) {}

  /**
   * Points the migration at its cached copy. Without a copy, an unchanged file is used as it is, and a changed or
   * missing one is an error.
   */
  readonly restore = (migration: Migration): void => {
    const { settings } = this.run;
    const { name, stem, state, entry } = migration;
    const [up, down] = (entry?.checksum?.match(SHA_256) && cachedPathsOf(settings, entry.name, entry.checksum)) || [];
    // A copy counts as the applied version only if it has the checksum that the journal recorded.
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

  /**
   * The copy goes into the migrations folder, so that it finds the same imports and compiler as the other files. Its
   * name begins with a dot, so that it is not listed as a migration.
   */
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

import { copyFileSync, mkdirSync, statSync } from 'node:fs';
import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import { sha256 } from '../../base/sha256';
import type { Settings } from '../../config/settings';
import type { Intercept } from '../../execute/interceptor';
import type { MigrationFile } from '../../migrations/folder';

// A larger file is a dump, of which nobody wants a second copy.
const MOST_BYTES = 1_000_000;

type Place = Pick<Settings, 'cacheDir' | 'cwd' | 'target' | 'schema'>;

/** The paths of the cached copies of a file and its .down.sql. Returns undefined if the cache is switched off. */
export function cachedPathsOf(
  { cacheDir, cwd, target, schema }: Place,
  name: string,
  checksum: string,
): [up: string, down: string] | undefined {
  if (cacheDir === 'none') return undefined;
  const folder = cacheDir === undefined ? join(homedir(), '.cache', 'lockstep') : resolve(cwd, cacheDir);
  // The checksum does not cover a .down.sql, so each database has its own copy of that.
  const place = sha256([checksum, name, target.host, target.port, target.database, schema].join('\0'));
  return [join(folder, checksum), join(folder, `${place}.down`)];
}

/** Keeps a copy of each file that is applied on this machine. */
export const keepCopy: Intercept = ({ run, step }) => ({
  returned() {
    if (step.direction === 'up') tryToKeep(run.settings, step.migration.file!);
  },
});

function tryToKeep(place: Place, { name, checksum, path, downPath }: MigrationFile): void {
  try {
    const [up, down] = cachedPathsOf(place, name, checksum) ?? [];
    const { size } = statSync(path);
    if (!up || size > MOST_BYTES) return;
    mkdirSync(join(up, '..'), { recursive: true, mode: 0o700 });
    // The copy is named by its checksum, so one of full length is this file. Each tenant of a run would write it again.
    if (statSync(up, { throwIfNoEntry: false })?.size !== size) copyFileSync(path, up);
    if (downPath) copyFileSync(downPath, down!);
  } catch {
    // The copy is optional. Writing it fails in a pod with a read-only disk, which has no use for it anyway.
  }
}

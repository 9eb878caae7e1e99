import { createRequire } from 'node:module';
import { join } from 'node:path';
import { versionSeenBy } from '../base/installed';
import type { Dialect } from '../base/dialect';

export const DRIVER_NAMES = { postgres: 'pg', mysql: 'mysql2' } as const;

/** The copy of pg or mysql2 that the project's own code gets, and whose type parsers and defaults it may have set. */
export interface ProjectDriver {
  library: { defaults?: Record<string, unknown> };
  version: string;
}

/** Resolves the driver from each of the folders in turn, and returns the first copy that loads. */
export function findProjectDriver(dialect: Dialect, folders: string[]): ProjectDriver | undefined {
  const name = DRIVER_NAMES[dialect];
  for (const folder of folders) {
    const from = createRequire(join(folder, 'index.js'));
    try {
      const library = from(name) as ProjectDriver['library'];
      return { library, version: versionSeenBy(from, name) ?? '0.0.0' };
    } catch {
      // The project need not have the driver, since an image may hold nothing but the migrations.
    }
  }
  return undefined;
}

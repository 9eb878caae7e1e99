import type { MigrationFile } from './folder';
import { isNameOf } from './names';

export interface DeployOrder {
  files: MigrationFile[];
  /** For each ordinary file, the post-deploy files that sort before it and may yet run after it. */
  overtaken: Map<MigrationFile, MigrationFile[]>;
  /** The post-deploy files that no later ordinary file needs, so that a new ordinary file could run before them. */
  waiting: MigrationFile[];
}

export function isNeededBy({ needs = [] }: MigrationFile, { stem }: MigrationFile): boolean {
  return needs.some((name) => isNameOf(name, stem));
}

/**
 * Orders the files so that each post-deploy file runs as late as it can: just before the first ordinary file that needs
 * it, or else at the end. Post-deploy files keep their own order, so a file that needs one also needs those before it.
 */
export function deployOrder(byName: MigrationFile[]): DeployOrder {
  const { files, overtaken, waiting }: DeployOrder = { files: [], overtaken: new Map(), waiting: [] };
  for (const file of byName) {
    if (file.isPostDeploy) {
      waiting.push(file);
      continue;
    }
    files.push(...waiting.splice(0, waiting.findLastIndex((post) => isNeededBy(file, post)) + 1), file);
    overtaken.set(file, [...waiting]);
  }
  return { files: [...files, ...waiting], overtaken, waiting };
}

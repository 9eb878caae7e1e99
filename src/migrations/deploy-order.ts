import { basename } from 'node:path';
import type { MigrationFile } from './folder';
import { stemOf } from './names';

export interface DeployOrder {
  files: MigrationFile[];
  /** For each ordinary file, the post-deploy files that sort before it and may yet run after it. */
  overtaken: Map<MigrationFile, MigrationFile[]>;
  /** Those that a new ordinary file would overtake. */
  waiting: MigrationFile[];
}

export function isNeededBy({ needs = [] }: MigrationFile, { stem }: MigrationFile): boolean {
  return needs.some((name) => name === stem || stemOf(basename(name)) === stem);
}

/** The latest that each post-deploy file can run. They keep their order, so to need one is to need those before it. */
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

import { deployOrder } from '../../migrations/deploy-order';
import type { MigrationFile } from '../../migrations/folder';
import { readText } from '../../migrations/text';

/**
 * Finds the last post-deploy file that must run before the new file. Suppose that a pending post-deploy file drops a
 * table, and the table's model has since come back. If the new file ran first, it would find the old table still there,
 * and the drop would later take the table away from the new code.
 * @param changes has, for each change, the name of its table and perhaps that of its column.
 */
export function neededBefore(changes: string[][], files: MigrationFile[]): MigrationFile | undefined {
  return deployOrder(files).waiting.findLast(({ path }) => {
    const text = readText(path).content.toLowerCase();
    const words = new Set(text.match(/[\p{L}\p{N}_]+/gu));
    const mentions = (name: string): boolean =>
      /^\w+$/.test(name) ? words.has(name.toLowerCase()) : text.includes(name.toLowerCase());
    return changes.some((names) => names.every(mentions));
  });
}

import { deployOrder } from '../../migrations/deploy-order';
import type { MigrationFile } from '../../migrations/folder';
import { readText } from '../../migrations/text';

/**
 * The last post-deploy file that a new file must not overtake. Say that one drops a table and is still pending, and the model
 * has come back. The new file would find the table there, and the drop would then take it from under the new code.
 * @param changes are, for each change, the names that say what it is about: a table's, and perhaps a column's.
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

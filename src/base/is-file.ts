import { statSync } from 'node:fs';

/** Whether the path leads to a file. A path that cannot be looked at, for whatever reason, does not. */
export function isFile(path: string): boolean {
  try {
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

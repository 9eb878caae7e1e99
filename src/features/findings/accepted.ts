// Reads and writes a file of accepted differences, which has one difference on each line, and comments after `#`.
import { existsSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { InputError, messageOf } from '../../base/errors';
import { readText } from '../../migrations/text';

/** Returns undefined if the file does not exist, since callers treat that differently from an empty file. */
export function readEntries(cwd: string, file: string): Set<string> | undefined {
  const path = resolve(cwd, file);
  if (!existsSync(path)) return undefined;
  const lines = readText(path)
    .content.split('\n')
    .map((line) => line.trim());
  return new Set(lines.filter((line) => line && !/^#(?:\s|$)/.test(line)));
}

export function writeEntries(cwd: string, file: string, header: string, entries: Iterable<string>): void {
  const lines = [...new Set(entries)].sort().map((entry) => `${entry}\n`);
  try {
    writeFileSync(resolve(cwd, file), header + lines.join(''));
  } catch (error) {
    throw new InputError(`Cannot write ${file}: ${messageOf(error)}`, 'Name a file that this user may write.');
  }
}

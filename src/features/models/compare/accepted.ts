import { existsSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { InputError, messageOf } from '../../../base/errors';
import type { Settings } from '../../../config/settings';
import { readText } from '../../../migrations/text';

const HEADER = `# Differences between the models and the migrations that are known and accepted.
# "lockstep check" does not report them, and "lockstep create --from-models" does not write them.
# Delete a line to take it up again. "lockstep check --accept" writes the whole file anew.
`;

/** Gives nothing where there is no such file, which an empty one is not the same as. */
export function readAccepted({ cwd, accepted }: Settings): Set<string> | undefined {
  const path = resolve(cwd, accepted);
  if (!existsSync(path)) return undefined;
  const lines = readText(path)
    .content.split('\n')
    .map((line) => line.trim());
  return new Set(lines.filter((line) => line && !/^#(?:\s|$)/.test(line)));
}

export function writeAccepted({ cwd, accepted }: Settings, entries: Iterable<string>): void {
  try {
    writeFileSync(
      resolve(cwd, accepted),
      HEADER +
        [...new Set(entries)]
          .sort()
          .map((entry) => `${entry}\n`)
          .join(''),
    );
  } catch (error) {
    throw new InputError(
      `Cannot write ${accepted}: ${messageOf(error)}`,
      'Give --accepted a file that this user may write.',
    );
  }
}

import type { Settings } from '../../../config/settings';
import { readEntries, writeEntries } from '../../findings/accepted';

const HEADER = `# Differences between the models and the migrations that are known and accepted.
# "lockstep check" does not report them, and "lockstep create --from-models" does not write them.
# Delete a line to take it up again. "lockstep check --accept" writes the whole file anew.
`;

export function readAccepted({ cwd, accepted }: Settings): Set<string> | undefined {
  return readEntries(cwd, accepted);
}

export function writeAccepted({ cwd, accepted }: Settings, entries: Iterable<string>): void {
  writeEntries(cwd, accepted, HEADER, entries);
}

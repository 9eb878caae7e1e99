import { createRequire } from 'node:module';
import { InputError } from '../base/errors';

const requireOurs = createRequire(__filename);

/**
 * An override in the project can give Lockstep an older driver than it asks for. Such a driver may lack a call that is
 * first needed in the middle of a migration, so it is refused before anything connects.
 */
export function refuseOlderDriver(name: 'pg' | 'mysql2'): void {
  const { dependencies } = requireOurs('../../package.json') as { dependencies: Record<string, string> };
  const installed = versionOf(name);
  const needed = dependencies[name]!.replace('^', '');
  if (installed && !isOlder(installed, needed)) return;
  throw new InputError(
    `Lockstep needs ${name} ${needed} or later, and has ${installed ?? 'an older one, or none'}.`,
    `Look for ${name} under "overrides" or "resolutions" in package.json. Raise it there, or leave sequelize-lockstep out of that override.`,
  );
}

/** Some old versions do not export their package.json. */
function versionOf(name: string): string | undefined {
  try {
    return (requireOurs(`${name}/package.json`) as { version: string }).version;
  } catch {
    return undefined;
  }
}

function isOlder(version: string, other: string): boolean {
  const [ours, theirs] = [version, other].map((text) => text.split('.', 3).map((part) => parseInt(part)));
  const differences = ours!.map((part, at) => part - theirs![at]!);
  return (differences.find(Boolean) ?? 0) < 0;
}

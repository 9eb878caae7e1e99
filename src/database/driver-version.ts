import { InputError } from '../base/errors';
import type { ProjectDriver } from '../config/project-driver';
import { dependencies } from '../base/version';

/* eslint-disable @typescript-eslint/no-require-imports -- An application's bundler follows only a plain require. */
const MANIFESTS = {
  pg: (): unknown => require('pg/package.json'),
  mysql2: (): unknown => require('mysql2/package.json'),
};
/* eslint-enable @typescript-eslint/no-require-imports */

type DriverName = keyof typeof MANIFESTS;

/**
 * An override in the project can give Lockstep an older driver than it asks for. Such a driver may lack a call that is
 * first needed in the middle of a migration, so it is refused before anything connects.
 */
export function refuseOlderDriver(name: DriverName): void {
  const installed = versionOf(name);
  const needed = dependencies[name]!.replace('^', '');
  if (installed && !isOlder(installed, needed)) return;
  throw new InputError(
    `Lockstep needs ${name} ${needed} or later, and has ${installed ?? 'an older one, or none'}.`,
    `Look for ${name} under "overrides" or "resolutions" in package.json. Raise it there, or leave sequelize-lockstep out of that override.`,
  );
}

/** Chooses the project's copy of the driver if it has the major version that Lockstep needs, and is not too old. */
export function supportedOr<Library>(ours: Library, name: DriverName, projects?: ProjectDriver): Library {
  const needed = dependencies[name]!.replace('^', '');
  const isSupported = projects && parseInt(projects.version) === parseInt(needed) && !isOlder(projects.version, needed);
  return isSupported ? (projects.library as Library) : ours;
}

/** Some old versions do not export their package.json. */
function versionOf(name: DriverName): string | undefined {
  try {
    return (MANIFESTS[name]() as { version: string }).version;
  } catch {
    return undefined;
  }
}

export function isOlder(version: string, other: string): boolean {
  const [ours, theirs] = [version, other].map((text) => text.split('.', 3).map((part) => parseInt(part)));
  const differences = ours!.map((part, at) => part - theirs![at]!);
  return (differences.find(Boolean) ?? 0) < 0;
}

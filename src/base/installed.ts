import { createRequire } from 'node:module';
import { codeOf, InputError } from './errors';

const requireOurs = createRequire(__filename);

/** Loads a package on first use, and from node_modules even where an application has bundled Lockstep. */
export function requireInstalled<Package>(name: string): Package {
  try {
    return requireOurs(name) as Package;
  } catch (error) {
    if (codeOf(error) !== 'MODULE_NOT_FOUND') throw error;
    const remedy = "Ship Lockstep's dependencies in node_modules beside your bundle, as you do sequelize.";
    throw new InputError(`Lockstep needs the package ${name}, which is not installed.`, remedy);
  }
}

/** The version of the package that this `require` finds. Some old packages do not export their package.json. */
export function versionSeenBy(from: NodeJS.Require | undefined, name: string): string | undefined {
  try {
    return (from?.(`${name}/package.json`) as { version: string }).version;
  } catch {
    return undefined;
  }
}

import { Secrets } from '../log/secrets';
import { candidateOf } from './config-meaning';
import type { Environment } from './environment';
import { Faults } from './faults';
import { isObject, type ProjectConfig } from './project';
import { namesDatabase, readTarget, type Target } from './target';

const LOOPBACK = /^(?:localhost|127\.0\.0\.1|::1)$/;

export type Address = Pick<Target, 'host' | 'port' | 'database'>;

/** The database that one section of the config file names. */
export interface Section extends Address {
  name: string;
  /** The file and the section, for messages. */
  source: string;
}

export function isSameServer(one: Address, other: Address): boolean {
  const [a, b] = [one, other].map(({ host, port }) => `${host.toLowerCase().replace(LOOPBACK, '')} ${port}`);
  return a === b;
}

export function isSameDatabase(one: Address, other: Address): boolean {
  return one.database === other.database && isSameServer(one, other);
}

/**
 * The databases of all the config file's sections, any of which the application's models could connect to. A section
 * with an error is skipped, since this run does not depend on it.
 */
export function sectionsOf(
  { file, whole, config, section }: ProjectConfig,
  variables: Environment,
  cwd: string,
): Section[] {
  const around = { cwd, environment: variables, faults: new Faults(), secrets: new Secrets(), warnings: [] };
  return Object.entries(config === whole ? { [section]: whole } : whole).flatMap(([name, config]) => {
    const source = config === whole ? file : `${file} (${name})`;
    const candidate = isObject(config) && candidateOf({ source, config }, variables);
    const target = candidate && namesDatabase(candidate) && readTarget(candidate, around);
    return target ? { name, source, host: target.host, port: target.port, database: target.database } : [];
  });
}

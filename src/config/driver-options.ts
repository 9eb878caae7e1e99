import { type Config, isObject, type ProjectConfig } from './project';
import { objectOf } from './config-meaning';
import type { Faults } from './faults';
import { DRIVER_NAMES } from './project-driver';
import { dialectOf, type Target } from './target';

// These are read with the rest of the address.
const ADDRESS = ['ssl', 'host', 'port', 'user', 'password', 'database', 'socketPath'];
// These timeouts of the application's are ignored, and the named setting takes the place of each. They would cut short
// a wait for a table lock, or abandon a statement that the server goes on running.
const REPLACED: Record<string, string> = {
  query_timeout: 'MIGRATE_TIMEOUT',
  lock_timeout: 'MIGRATE_DDL_LOCK_TIMEOUT',
  idle_in_transaction_session_timeout: 'MIGRATE_SILENCE_TIMEOUT',
};
// Lockstep connects to MariaDB with mysql2, not with the package mariadb. mysql2 has other names for the first of these
// options, and lacks those in the second list.
const OF_MARIADB = { collation: 'charset', decimalAsNumber: 'decimalNumbers' };
const ONLY_OF_MARIADB = ['initSql', 'sessionVariables'];

/**
 * Turns a config file's `dialectOptions` into options for the driver.
 * @param isAboutTarget is whether the config file names the target's server. Its `stream` option is used only then,
 * since that stream leads to the config file's server, whatever the target is.
 */
export function driverOptionsOf(
  { source, config }: ProjectConfig,
  target: Target,
  isAboutTarget: boolean,
  report: { faults: Faults; warnings: string[] },
): Config {
  if (typeof config.dialect === 'string' && dialectOf(config.dialect) !== target.dialect) return {};
  const given = Object.entries(objectOf(config.dialectOptions)).filter(([, value]) => value !== undefined);
  const isMariadb = config.dialect === 'mariadb' || target.namedMariadb;
  const options: Config = {};
  for (const [name, value] of given.filter(([name]) => !ADDRESS.includes(name))) {
    const refuse = (remedy: string): undefined =>
      report.faults.add(`Lockstep cannot honour dialectOptions.${name} of ${source}.`, remedy);
    if (name === 'stream' || name === 'uri') {
      if (isAboutTarget && name === 'stream') options.stream = value;
      if (isAboutTarget && name === 'uri') refuse('Give it as "url", beside dialectOptions.');
    } else if (target.dialect === 'postgres' && Object.hasOwn(REPLACED, name)) {
      report.warnings.push(`dialectOptions.${name} of ${source} is ignored: ${REPLACED[name]} takes its place.`);
    } else if (isMariadb && ONLY_OF_MARIADB.includes(name)) {
      refuse('Send that SQL from hooks.afterConnect.');
    } else {
      options[(isMariadb && OF_MARIADB[name as keyof typeof OF_MARIADB]) || name] = value;
    }
  }

  const driver = DRIVER_NAMES[target.dialect];
  const { dialectModule, dialectModulePath = driver } = config;
  const isDriver = [dialectModule, objectOf(dialectModule).default].includes(target.projectDriver?.library ?? null);
  if ((isObject(dialectModule) && !isDriver) || dialectModulePath !== driver) {
    const name = dialectModule ? 'dialectModule' : 'dialectModulePath';
    report.warnings.push(`${name} of ${source} is ignored: Lockstep connects with ${driver}.`);
  }
  return options;
}

import { messageOf } from '../base/errors';
import type { Secrets } from '../log/secrets';
import { candidateOf, driverOptionsOf, runBeforeConnect } from './config-meaning';
import type { Environment } from './environment';
import type { Faults } from './faults';
import type { ProjectConfig } from './project';
import { type Candidate, namesDatabase, readTarget, type Target } from './target';
import { hidePasswordOf } from './url';

export interface Sources {
  url?: string;
  /** The `url` of .sequelizerc, which under sequelize-cli replaces the config file's address. */
  optionsUrl?: string;
  project?: ProjectConfig;
  projectWasAskedFor: boolean;
  environment: Environment;
  dotenv: Environment;
  /** Every variable, for `use_env_variable`. */
  allVariables: Environment;
  cwd: string;
}

const LOGIN_AND_TLS = /^DB_(?:PASSWORD|SSL_)/;

/** Decides which of the places that name a database wins. */
export async function chooseTarget(
  sources: Sources,
  faults: Faults,
  secrets: Secrets,
  warnings: string[],
): Promise<Target | undefined> {
  const { project, projectWasAskedFor, cwd } = sources;
  const fromConfig = project && candidateOf(project, sources.allVariables);
  const fromProject: Candidate | undefined = sources.optionsUrl
    ? { source: 'the sequelize-cli options file', values: { DATABASE_URL: sources.optionsUrl } }
    : fromConfig;
  const fromUrl: Candidate = { source: '--url', values: { DATABASE_URL: sources.url } };
  const fromEnvironment: Candidate = { source: 'the environment', values: sources.environment };
  const fromDotenv: Candidate = { source: '.env', values: sources.dotenv };
  const candidates = [fromUrl, fromEnvironment, fromDotenv, fromProject].filter((candidate) => candidate !== undefined);
  for (const { values } of candidates) {
    hidePasswordOf(values.DATABASE_URL, secrets);
    secrets.add(values.DB_PASSWORD);
  }

  const winner = (!sources.url && projectWasAskedFor && fromProject) || candidates.find(namesDatabase);
  const variable = project?.config.use_env_variable;
  if (
    typeof variable === 'string' &&
    (!winner || (winner === fromConfig && !sources.allVariables[variable] && !project?.config.url))
  ) {
    return faults.add(`${project?.source} takes its URL from ${variable}, which is not set.`, `Set ${variable}.`);
  }
  if (!winner) {
    return faults.add(
      'No database is named.',
      'Set DATABASE_URL, such as postgres://user@localhost:5432/app, or DB_DIALECT, DB_HOST, DB_NAME and DB_USER.',
    );
  }

  const unused =
    winner === fromEnvironment ? [] : Object.keys(sources.environment).filter((name) => LOGIN_AND_TLS.test(name));
  const winnerUsesThem = winner === fromConfig && unused.every((name) => name === 'DB_PASSWORD');
  if (unused.length && !winnerUsesThem) {
    warnings.push(`Ignoring ${unused.join(', ')} in the environment: login and TLS come from ${winner.source} alone.`);
  }

  const target = readTarget(winner, { cwd, pgSslMode: sources.environment.PGSSLMODE, faults, secrets, warnings });
  if (!target) return undefined;
  if (project) target.driverOptions = { ...driverOptionsOf(project.config, target), ...target.driverOptions };
  if (project && winner === fromConfig) {
    await runBeforeConnect(project.config, target).catch((error) =>
      faults.add(`The beforeConnect hook of ${project.source} failed: ${messageOf(error)}`, 'Correct the hook.'),
    );
    secrets.add(target.password);
  }
  for (const shown of [target.user, target.database, target.dialect]) secrets.allow(shown);
  return target;
}

import type { Secrets } from '../log/secrets';
import { candidateOf, definedIn } from './config-meaning';
import { driverOptionsOf } from './driver-options';
import { type Environment, tidyEnvironment } from './environment';
import { Faults } from './faults';
import { withLoginHooks } from './login-hooks';
import type { ProjectConfig } from './project';
import { findProjectDriver } from './project-driver';
import { isSameDatabase, isSameServer } from './sections';
import { type Candidate, namesDatabase, readTarget, type Target, tlsRequestOf } from './target';
import { resolveTls } from './tls';
import { hidePasswordOf } from './url';

const TENANTS_FILE = 'the file of tenants';

export interface Sources {
  url?: string;
  /** MIGRATE_SCRATCH_URL, for a command that works only on scratch databases. It wins over every other source. */
  scratchUrl?: string;
  /** The `url` of .sequelizerc, which under sequelize-cli replaces the config file's address. */
  optionsUrl?: string;
  /** The first URL in the file of tenants, which is used only if no other source names a database. */
  tenantUrl?: string;
  project?: ProjectConfig;
  projectWasAskedFor: boolean;
  environment: Environment;
  dotenv: Environment;
  /** Every variable, for `use_env_variable`. */
  allVariables: Environment;
  cwd: string;
  /** The migrations folder. */
  dir: string;
}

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
  const url = sources.scratchUrl ?? sources.url;
  // Only the server of the scratch URL is used, so that URL need not name a database. The name here merely fills the gap.
  const fromUrl: Candidate = sources.scratchUrl
    ? { source: 'MIGRATE_SCRATCH_URL', values: { DATABASE_URL: url, DB_NAME: 'scratch' } }
    : { source: '--url', values: { DATABASE_URL: url } };
  const fromEnvironment: Candidate = { source: 'the environment', values: sources.environment };
  const fromDotenv: Candidate = { source: '.env', values: sources.dotenv };
  const fromTenants: Candidate | undefined = sources.tenantUrl
    ? { source: TENANTS_FILE, values: { DATABASE_URL: sources.tenantUrl } }
    : undefined;
  const candidates = [fromUrl, fromEnvironment, fromDotenv, fromProject, libpqCandidate(sources), fromTenants].filter(
    (candidate) => candidate !== undefined,
  );
  for (const { values } of candidates) {
    hidePasswordOf(values.DATABASE_URL, secrets);
    secrets.add(values.DB_PASSWORD);
  }

  const first = (!url && projectWasAskedFor && fromProject) || candidates.find(namesDatabase);
  const winner = first && withDialect(first, fromConfig, faults);
  if (first && !winner) return undefined;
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

  if (sources.environment.DB_PASSWORD && first !== fromEnvironment && winner !== fromConfig && !sources.scratchUrl) {
    warnings.push(`Ignoring DB_PASSWORD in the environment: the login comes from ${winner.source} alone.`);
  }

  const around = { cwd, environment: { ...sources.dotenv, ...sources.environment }, faults, secrets, warnings };
  let target = readTarget(winner, around);
  if (!target) return undefined;
  if (winner === fromTenants) target.label = "the tenants' databases";
  const { dialect, tlsRequests } = target;
  const readQuietly = (other: Candidate): Target | undefined =>
    readTarget(
      { ...other, values: { DB_DIALECT: dialect, DB_NAME: '-', ...definedIn(other.values) } },
      { ...around, faults: new Faults(), warnings: [] },
    );

  // Under sequelize-cli, NODE_ENV=test is enough to keep a test run off the development database. Here DATABASE_URL
  // wins over the config file's test section, so the user is warned if the two name different databases.
  if (project?.section === 'test' && !url && winner !== fromProject && fromProject && namesDatabase(fromProject)) {
    const theirs = readQuietly(fromProject);
    if (theirs && !isSameDatabase(theirs, target)) {
      warnings.push(
        `Ignoring the database of ${fromProject.source}, as ${winner.source} names another. To use it, give --env test.`,
      );
    }
  }

  // The TLS settings of a source that lost still apply if it names the same server. They also apply if it names no
  // server and is the environment, or is the config file and no URL was given by --url or MIGRATE_SCRATCH_URL.
  let isConfigAbout = winner === fromConfig;
  for (const other of new Set([...candidates, ...(fromConfig ? [fromConfig] : [])])) {
    if (other === first || other === winner || other === fromTenants) continue;
    const theirs = readQuietly(other);
    const isAbout = namesDatabase(other)
      ? theirs && isSameServer(theirs, target)
      : other === fromEnvironment || (other === fromConfig && !url);
    if (!isAbout) continue;
    tlsRequests.push(
      ...(theirs?.tlsRequests ?? [faults.check(() => tlsRequestOf({}, other.values, other.ssl)) ?? { modes: [] }]),
    );
    isConfigAbout ||= other === fromConfig;
  }
  // These are read from `allVariables`, which was collected after the config file loaded, since that may have set them.
  const { PGSSLMODE, PGSSLROOTCERT } = tidyEnvironment(dialect === 'postgres' ? sources.allVariables : {});
  const demandsTls = [PGSSLMODE, ...tlsRequests.flatMap(({ modes }) => modes)].some((mode) =>
    /^(?:require|verify)/.test(mode ?? ''),
  );
  tlsRequests.push({
    modes: [PGSSLMODE ?? (demandsTls ? 'require' : undefined)],
    caFile: demandsTls ? PGSSLROOTCERT : undefined,
  });
  target.projectDriver = findProjectDriver(dialect, [sources.dir, cwd]);
  // As in pg itself, `pg.defaults.ssl` applies if nothing else configures TLS. A config file may have set it, and then
  // meant it only for its own server, so it is ignored if the config file is about another.
  const isUnspoken = tlsRequests.every(
    ({ modes, given, caFile }) => !modes.some(Boolean) && !caFile && given === undefined,
  );
  const byDefault = isUnspoken && (isConfigAbout || !project) && target.projectDriver?.library.defaults?.ssl;
  if (byDefault) tlsRequests.push({ modes: [], given: byDefault });
  target.tls = faults.check(() => resolveTls(tlsRequests, dialect, cwd)) ?? target.tls;

  const fromProjectOptions = project && driverOptionsOf(project, target, isConfigAbout, { faults, warnings });
  target.driverOptions = { ...fromProjectOptions, ...target.driverOptions };
  if (project && isConfigAbout) {
    target = (await withLoginHooks(target, project, cwd, secrets).catch((error) => faults.keep(error))) ?? target;
  }
  for (const shown of [target.user, target.database, target.dialect]) secrets.allow(shown);
  return target;
}

/** The database that libpq's variables name, such as PGDATABASE. It ranks below the environment and the config file. */
function libpqCandidate({ environment, dotenv }: Sources): Candidate {
  const {
    PGDATABASE: DB_NAME,
    PGHOST: DB_HOST,
    PGPORT: DB_PORT,
    PGPASSWORD: DB_PASSWORD,
  } = { ...dotenv, ...environment };
  return {
    source: 'PGDATABASE',
    values: DB_NAME ? { DB_DIALECT: 'postgres', DB_NAME, DB_HOST, DB_PORT, DB_PASSWORD } : { DB_PASSWORD },
  };
}

/**
 * Handles a candidate that has DB_HOST or DB_NAME but no dialect. Such variables are usually the application's own,
 * which its config file reads. So the config file is used if it agrees with them, and fills in the rest if it leaves
 * them out. If it names another database, that is an error.
 */
function withDialect(candidate: Candidate, config: Candidate | undefined, faults: Faults): Candidate | undefined {
  const { values } = candidate;
  if (!config || candidate === config || (values.DB_DIALECT ?? values.DATABASE_URL ?? values.DATABASE_URL_FILE)) {
    return candidate;
  }
  const agrees = (name: string): boolean => !values[name] || values[name] === config.values[name];
  if (agrees('DB_HOST') && agrees('DB_NAME')) return config;
  if (['DB_HOST', 'DB_NAME'].every((name) => agrees(name) || !config.values[name]) && !config.values.DATABASE_URL) {
    return { ...candidate, values: { ...config.values, ...values }, ssl: config.ssl };
  }
  return faults.add(
    `DB_HOST and DB_NAME in ${candidate.source} name another database than ${config.source}, and no dialect.`,
    "For the config file's, give --env. For the other, set DB_DIALECT.",
  );
}

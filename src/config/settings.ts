import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { isTooLong, LONGEST_NAME } from '../base/dialect';
import type { Secrets } from '../log/secrets';
import type { Invocation } from './arguments';
import { chooseTarget, type Sources } from './choose-target';
import type { Action } from './commands';
import { checkSupported, historyPlaceOf, type SeederPlace, seederPlaceOf, sequelizeOptionsOf } from './config-meaning';
import type { Options } from './definitions';
import { type Environment, mergeVariables, readDotenv, tidyEnvironment } from './environment';
import { Faults } from './faults';
import { type Config, findConfigFile, type ProjectConfig, readConfigFile, readOptionsFile } from './project';
import { Request } from './request';
import { type Section, sectionsOf } from './sections';
import type { Target } from './target';
import { firstUrlIn, readReplicas } from './other-targets';
import { hidePasswordOf } from './url';

/** The settings of a command that only writes files, such as `init`, and so needs no database. */
export interface LocalSettings extends Options {
  command: string;
  action: Action;
  asSequelizeCli: boolean;
  cwd: string;
  configFile?: string;
  seedFiles: string[];
  /** The value of every --name, if that flag was given more than once. */
  names?: string[];
  warnings: string[];
}

export interface Settings extends LocalSettings {
  target: Target;
  /** The replicas that MIGRATE_REPLICA_URL names. */
  replicas: Target[];
  /** The server of MIGRATE_SCRATCH_URL, for `drift` and `preview`, which only read their target and build elsewhere. */
  scratchTarget?: Target;
  sections: Section[];
  /** The environment, filled in from .env. */
  variables: Environment;
  /**
   * The process's live environment, which migrations read. Unlike `variables` it is no copy, so they see changes to it.
   */
  processVariables: Environment;
  sequelizeOptions: Config;
  timestampColumns: string[];
  seederPlace: SeederPlace;
  /**
   * Is set in a run of seeders, where `dir` and `table` are the seeders' own. It names the migrations' history table,
   * whose run lock the seeders share.
   */
  seedsOf?: Pick<Settings, 'table' | 'tableSchema'>;
  /** Is set for seeders whose `seederStorage` is not "sequelize", so that no history table is created for them. */
  isUntracked?: boolean;
  /** In the run for one tenant, that tenant's name. `schema` or `target` then points at its schema or database. */
  tenant?: string;
  /** Whether the tenant is the schema in `schema`, and so shares its database with other tenants. */
  isTenantSchema?: boolean;
  reading: Reading;
  /** The flags that a suggested command needs in order to reach the same database, history and files as this run. */
  placeFlags: string[];
}

/** How the settings were asked for, so that another process can read the same. */
export interface Reading {
  invocation: Invocation;
  readsCommandVariables: boolean;
  /** The history table's schema, if a flag or a variable gave it, and not the config file. */
  namesTableSchema?: string;
}

export interface ProcessContext {
  cwd: string;
  /** The live environment and not a copy, since a config file may add to it while it loads. */
  variables: Environment;
  /**
   * Whether to read the variables that say what to do, such as MIGRATE_TO. The library does not, since its caller says
   * that in the options.
   */
  readsCommandVariables: boolean;
}

const WRITE_FILES: Action[] = ['init', 'init-models', 'create', 'generate-model'];
const REBUILD_TARGET: Action[] = ['drift', 'preview'];

/** Whether the command works on scratch databases, and takes only the server from its target. */
export function usesScratch({ action, fromModels, scratch }: LocalSettings): boolean {
  return ['check', 'dump', 'squash'].includes(action) || fromModels || scratch;
}

const SOURCES_OF_TENANTS = /^MIGRATE_TENANTS(?:_QUERY|_FILE)?$/;

export function hasTenants({ tenants, tenantsQuery, tenantsFile }: LocalSettings): boolean {
  return Boolean(tenants ?? tenantsQuery ?? tenantsFile);
}

/** Reads and checks every setting, before anything connects. */
export async function readSettings(
  invocation: Invocation,
  { cwd, variables, readsCommandVariables }: ProcessContext,
  secrets: Secrets,
): Promise<LocalSettings | Settings> {
  const { words, flags, seedFiles = [], names } = invocation;
  const faults = new Faults();
  const warnings: string[] = [];
  const wholeDotenv = await readDotenv(cwd);
  const [environment, dotenv] = [tidyEnvironment(variables), tidyEnvironment(wholeDotenv)];
  const request = new Request(
    words,
    flags,
    mergeVariables(environment, dotenv, readsCommandVariables, warnings),
    faults,
  );

  const usesProject = request.given('config') !== 'none';
  const rc = usesProject ? await readOptionsFile(request.given('optionsPath'), cwd) : {};
  const options = request.options(rc);
  const local: LocalSettings = {
    ...options,
    dir: resolve(cwd, request.spelling.startsWith('seed:') ? options.seedersPath : options.dir),
    seedersPath: resolve(cwd, options.seedersPath),
    models: resolve(cwd, options.models),
    seedFiles,
    names,
    command: request.spelling,
    action: request.command.action,
    asSequelizeCli: request.spelling.startsWith('db:'),
    cwd,
    configFile: usesProject ? findConfigFile(options.config, cwd) : undefined,
    warnings,
  };
  // An empty variable usually counts as unset. But if a script has produced an empty MIGRATE_TENANTS, the run must not
  // go to the database that merely lists the tenants.
  const emptyList = Object.keys(readsCommandVariables ? { ...wholeDotenv, ...variables } : {}).find((name) =>
    SOURCES_OF_TENANTS.test(name),
  );
  if (emptyList && request.command.options.includes('tenants') && !hasTenants(local)) {
    faults.add(
      `${emptyList} is empty, so there is no tenant.`,
      'Give it a value. For a run without tenants, unset it.',
    );
  }
  for (const url of [local.scratchUrl, ...(local.replicaUrl ?? [])]) hidePasswordOf(url, secrets);
  // A scratch database is disposable, so a signal cancels the running migration at once, with no grace period.
  if (usesScratch(local)) Object.assign(local, { shutdownGrace: 0, shutdownLimit: undefined });
  else if (WRITE_FILES.includes(local.action)) {
    faults.throwIfAny();
    return local;
  }

  const projectWasAskedFor =
    local.asSequelizeCli || Boolean(request.given('config') ?? request.given('env') ?? request.given('optionsPath'));
  const isNeeded = projectWasAskedFor && !flags.url && !rc.url;
  const project = await readProject(local, variables, isNeeded, request.given('config') !== undefined, faults);
  if (isNeeded && !local.configFile && request.given('env')) {
    faults.add(
      `--env ${options.env} names a section of a config file, and there is no such file.`,
      'Give --config, or leave --env out.',
    );
  }
  const allVariables = { ...wholeDotenv, ...variables };
  const sources = {
    url: flags.url,
    scratchUrl: usesScratch(local) ? local.scratchUrl : undefined,
    optionsUrl: rc.url,
    tenantUrl: local.tenantsFile && faults.check(() => firstUrlIn(local.tenantsFile!, cwd)),
    project,
    projectWasAskedFor,
    environment,
    dotenv,
    allVariables,
    cwd,
    dir: local.dir,
  };
  const target = await chooseTarget(sources, faults, secrets, warnings);
  const settings = target && withTarget(local, target, project?.config ?? {}, request.given('table'), faults);
  const scratchTarget =
    target && REBUILD_TARGET.includes(local.action)
      ? await chooseScratch(sources, local, target, faults, secrets)
      : undefined;
  const replicas = target
    ? readReplicas(local.replicaUrl, target, { cwd, environment, faults, secrets, warnings })
    : [];
  faults.throwIfAny();
  Object.assign(secrets, { dialect: target!.dialect, showsValues: ['debug', 'trace'].includes(local.logLevel) });
  const section = projectWasAskedFor && project && !flags.url ? project.section : undefined;
  const sections = project ? sectionsOf(project, allVariables, cwd) : [];
  const reading = { invocation, readsCommandVariables, namesTableSchema: local.tableSchema };
  return {
    ...settings!,
    reading,
    replicas,
    scratchTarget,
    sections,
    variables: allVariables,
    processVariables: variables,
    placeFlags: request.placeFlags(section),
  };
}

/**
 * Chooses the scratch server for `drift` and `preview`. It does not default to the target's server, as it does for
 * other commands, since the target of these two is usually production.
 */
async function chooseScratch(
  sources: Sources,
  { command, scratchUrl }: LocalSettings,
  { dialect }: Target,
  faults: Faults,
  secrets: Secrets,
): Promise<Target | undefined> {
  const remedy = `Set it to a server of the same kind and version on which databases may be made, such as ${dialect}://user@localhost.`;
  if (!scratchUrl) {
    return faults.add(`${command} needs MIGRATE_SCRATCH_URL, since it only reads the database itself.`, remedy);
  }
  const scratch = await chooseTarget({ ...sources, scratchUrl }, faults, secrets, []);
  return !scratch || scratch.dialect === dialect
    ? scratch
    : faults.add('MIGRATE_SCRATCH_URL has another dialect.', remedy);
}

/** @param isNeeded is whether the database has to come from it. */
async function readProject(
  { configFile, cwd, env, warnings }: LocalSettings,
  variables: Environment,
  isNeeded: boolean,
  wasNamed: boolean,
  faults: Faults,
): Promise<ProjectConfig | undefined> {
  if (!configFile) return undefined;
  if (!isNeeded && !wasNamed && !existsSync(configFile)) {
    warnings.push(`The config file ${configFile} does not exist; going on without it.`);
    return undefined;
  }
  const section = (): string => env ?? (variables.NODE_ENV || 'development');
  const project = await readConfigFile(configFile, cwd, section, isNeeded).catch((error) => {
    // The remaining settings depend on this file, so the errors that have been found so far are reported at once.
    faults.keep(error);
    faults.throwIfAny();
    return undefined;
  });
  if (project) checkSupported(project, faults);
  return project;
}

function withTarget(
  local: LocalSettings,
  target: Target,
  config: Config,
  givenTable: string | undefined,
  faults: Faults,
): Omit<Settings, 'placeFlags' | 'processVariables' | 'reading' | 'replicas' | 'sections' | 'variables'> {
  const place = historyPlaceOf(config, target);
  const table = givenTable ?? place.table;
  const tableSchema = local.tableSchema ?? place.tableSchema;

  const limit = LONGEST_NAME[target.dialect];
  const names = {
    MIGRATE_TABLE: table,
    MIGRATE_TABLE_SCHEMA: tableSchema,
    DB_SCHEMA: local.schema,
    "The database's name": target.database,
  };
  for (const [setting, name = ''] of Object.entries(names)) {
    if (isTooLong(name, target.dialect)) {
      faults.add(`${setting} is longer than the server's limit of ${limit}.`, 'Choose a shorter name.');
    }
  }
  if ([target.host, target.database, target.user, target.password, table].some((text) => text?.includes('\0'))) {
    faults.add(`The address or login in ${target.source} holds a zero byte.`, 'Remove it.');
  }

  // Sequelize strips quotes from a schema's name in some statements, and leaves them in others.
  if (/["'`]/.test(local.schema ?? '')) faults.add('DB_SCHEMA has a quote in it.', 'Choose a name without one.');

  // On MySQL, applications often use DB_SCHEMA for the database's own name.
  const schema = target.dialect === 'postgres' ? local.schema : undefined;
  if (local.schema !== schema && local.schema !== target.database) {
    faults.add('DB_SCHEMA is for PostgreSQL only.', 'Unset it: on MySQL the database is the schema.');
  }
  return {
    ...local,
    target,
    table,
    tableSchema,
    schema,
    sequelizeOptions: sequelizeOptionsOf(config),
    timestampColumns: place.timestampColumns,
    seederPlace: seederPlaceOf(config, target),
  };
}

import { OPTIONS } from './definitions';
import type { Environment } from './environment';
import type { Faults } from './faults';
import { type Config, isObject, type ProjectConfig } from './project';
import type { Candidate, Target } from './target';

// The options of a config file that are passed on to Sequelize. Those left out give the address, or concern the
// connections and the logging, which Lockstep replaces.
const SEQUELIZE_OPTIONS =
  'define query timezone keepDefaultTimezone quoteIdentifiers omitNull typeValidation minifyAliases operatorsAliases ' +
  'isolationLevel schema searchPath retry hooks pool attributeBehavior standardConformingStrings';

export const objectOf = (value: unknown): Config => (isObject(value) ? value : {});
export const definedIn = <T>(values: Record<string, T>): Record<string, T> =>
  Object.fromEntries(Object.entries(values).filter(([, value]) => value !== undefined));
const textOf = (value: unknown): string | undefined =>
  (typeof value === 'string' && value) || typeof value === 'number' ? String(value) : undefined;

/** The database that a config file names, as sequelize-cli reads it. */
export function candidateOf(
  { source, config }: Pick<ProjectConfig, 'source' | 'config'>,
  environment: Environment,
): Candidate {
  const writer = objectOf(objectOf(config.replication).write);
  const driver = objectOf(writer.dialectOptions ?? config.dialectOptions);
  const { dialect, host, port, database, username, password } = { ...config, ...definedIn(writer) };
  const url = textOf(config.url) ?? textOf(environment[textOf(config.use_env_variable) ?? '']);
  return {
    source,
    ssl: driver.ssl ?? undefined,
    values: {
      DATABASE_URL: writer.host ? undefined : url,
      DB_DIALECT: textOf(dialect),
      DB_HOST: textOf(driver.socketPath ?? driver.host ?? host),
      DB_PORT: textOf(driver.port ?? port),
      DB_NAME: textOf(driver.database ?? database),
      DB_USER: textOf(driver.user ?? username),
      DB_PASSWORD: textOf(driver.password ?? password),
    },
  };
}

export function sequelizeOptionsOf(config: Config): Config {
  return Object.fromEntries(
    SEQUELIZE_OPTIONS.split(' ')
      .filter((key) => config[key] !== undefined)
      .map((key) => [key, config[key]]),
  );
}

export interface HistoryPlace {
  table: string;
  tableSchema?: string;
  /** The columns that sequelize-cli would give a new history table beside `name`. */
  timestampColumns: string[];
}

/**
 * Where sequelize-cli keeps its history under this config. That depends on migrationStorageTableName and
 * migrationStorageTableSchema, but also on `define.schema`, `schema`, `searchPath` and `quoteIdentifiers`.
 */
export function historyPlaceOf(
  config: Config,
  target: Target,
  kind: 'migration' | 'seeder' = 'migration',
): HistoryPlace {
  const define = objectOf(config.define);
  const isPostgres = target.dialect === 'postgres';
  const fold = (name: string | undefined): string | undefined =>
    isPostgres && config.quoteIdentifiers === false ? name?.toLowerCase() : name;
  const firstOnPath = textOf(config.searchPath)?.split(',')[0]?.trim();
  const pathSchema =
    isPostgres && objectOf(config.dialectOptions).prependSearchPath && firstOnPath !== 'DEFAULT'
      ? (/^["'](.*)["']$/.exec(firstOnPath ?? '')?.[1] ?? firstOnPath?.toLowerCase())
      : undefined;
  const timestamps = define.underscored ? ['created_at', 'updated_at'] : ['createdAt', 'updatedAt'];
  return {
    table: fold(
      textOf(config[`${kind}StorageTableName`]) ?? (kind === 'seeder' ? 'SequelizeData' : OPTIONS.table.fallback),
    )!,
    tableSchema:
      fold(textOf(config[`${kind}StorageTableSchema`]) ?? textOf(define.schema) ?? textOf(config.schema)) ?? pathSchema,
    timestampColumns: config[`${kind}Timestamps`] ? timestamps : [],
  };
}

/**
 * Where the seeders that have run are recorded. With a `storage` of "none", sequelize-cli's commands record nothing.
 */
export interface SeederPlace extends HistoryPlace {
  storage: string;
  jsonPath: string;
}

export function seederPlaceOf(config: Config, target: Target): SeederPlace {
  return {
    ...historyPlaceOf(config, target, 'seeder'),
    storage: textOf(config.seederStorage) ?? 'none',
    jsonPath: textOf(config.seederStoragePath) ?? 'sequelize-data.json',
  };
}

export function checkSupported({ source, config }: ProjectConfig, faults: Faults): void {
  if (config.migrationStorage && config.migrationStorage !== 'sequelize') {
    faults.add(
      `${source} sets migrationStorage to "${textOf(config.migrationStorage)}", but Lockstep keeps history in the database.`,
      'Remove that option and run "lockstep baseline --to NAME" with the last applied migration, or stay with sequelize-cli.',
    );
  }
}

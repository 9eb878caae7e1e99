import type * as SequelizePackage from 'sequelize';
import type { Logger } from '../log/log';
import type { MigrationStatus, TenantResult } from '../context/status';

/** As on the command line: '500ms', '30s', '15m', '1h', or a number of seconds. */
export type Duration = `${number}${'ms' | 's' | 'm' | 'h' | ''}` | number;

/**
 * Each option is the command's setting of the same name. One that is left out comes from the environment, as it does
 * for the command.
 */
export interface Options {
  url?: string;
  dir?: string;
  seedersPath?: string;
  /** Where .env, .sequelizerc and relative paths are looked for. */
  cwd?: string;
  config?: string;
  env?: string;
  optionsPath?: string;
  table?: string;
  tableSchema?: string;
  journal?: 'auto' | 'beside';
  schema?: string;
  transaction?: 'auto' | 'always' | 'never';
  pooler?: 'auto' | 'session' | 'transaction';
  /** The release that is being deployed, which is recorded with each change. For `undo`, the release to revert. */
  release?: string;
  maxLag?: Duration;
  replicaUrl?: string;
  connectTimeout?: Duration;
  lockTimeout?: Duration;
  ddlLockTimeout?: Duration;
  ddlRetryFor?: Duration;
  silenceTimeout?: Duration;
  timeout?: Duration;
  shutdownGrace?: Duration;
  shutdownLimit?: Duration;
  initContainer?: boolean;
  enforceCommand?: boolean;
  cacheDir?: string;
  /** If false, an empty database runs the migration files instead of loading their checkpoint. */
  checkpoint?: boolean;
  strict?: boolean;
  allowEmpty?: boolean;
  sql?: boolean;
  coffee?: boolean;
  legacyOptions?: 'apply' | 'ignore';
  /**
   * The lowest level that `logger: console` prints. At debug and trace, values in statements are not hidden, whatever
   * the logger.
   */
  logLevel?: 'trace' | 'debug' | 'info' | 'warn' | 'error' | 'fatal' | 'silent';
  logFormat?: 'json' | 'pretty';
  /** Gets every event. Without one, nothing is logged. */
  logger?: Logger;
  /** Stops the run as SIGTERM stops the command. */
  signal?: AbortSignal;
}

export interface TenantOptions extends Options {
  /**
   * Tenants' names, or patterns with `*`. Together with `tenantsQuery` or `tenantsFile`, they select among the tenants
   * that it lists.
   */
  tenants?: string | string[];
  tenantsQuery?: string;
  tenantsFile?: string;
  tenantKind?: 'schema' | 'database';
  sharedSchema?: string;
  concurrency?: number;
  shard?: `${number}/${number}`;
}

export interface ChangeOptions extends TenantOptions {
  /** These tenants go first, and a failure there stops the rest. */
  canary?: string | string[];
  maxFailures?: number;
}

export interface MigrateOptions extends ChangeOptions {
  createTenants?: boolean;
  to?: string;
  from?: string;
  name?: string;
  step?: number;
  /** 'pre' leaves out the post-deploy files. 'post' applies them, and nothing else. */
  phase?: 'all' | 'pre' | 'post';
  dryRun?: boolean;
  createDatabase?: boolean;
  charset?: string;
  collate?: string;
  encoding?: string;
  ctype?: string;
  template?: string;
  /** Takes up a half-applied migration at the statement that failed. */
  resume?: boolean;
  /** Lets a resume drop, rename or empty what the failed run had read. */
  acceptStale?: boolean;
  /** Then runs the seeders that have not run yet. */
  seed?: boolean;
}

export interface StatusOptions extends TenantOptions {
  /** Throws if any migration is pending or half-applied. */
  check?: boolean;
  /** With 'pre', `check` ignores the post-deploy files. */
  phase?: 'all' | 'pre' | 'post';
  /** Makes `logger: console` list every migration. By default it folds long runs of applied files. */
  all?: boolean;
  seeders?: boolean;
}

export interface HistoryOptions extends TenantOptions {
  seeders?: boolean;
}

export interface SeedOptions extends ChangeOptions {
  resume?: boolean;
  /** Lets a resume drop, rename or empty what the failed run had read. */
  acceptStale?: boolean;
  to?: string;
  name?: string;
  dryRun?: boolean;
}

export interface RedoOptions extends ChangeOptions {
  /** Runs the `down` that was applied on this machine. */
  asApplied?: boolean;
  to?: string;
  name?: string;
  step?: number;
}

export interface UndoOptions extends ChangeOptions {
  to?: string;
  name?: string;
  step?: number;
  all?: boolean;
  lastRun?: boolean;
  /** Runs the `down` that was applied on this machine. */
  asApplied?: boolean;
  resume?: boolean;
  /** Lets a resume drop, rename or empty what the failed run had read. */
  acceptStale?: boolean;
  seeders?: boolean;
  dryRun?: boolean;
}

export interface RunResult {
  applied: string[];
  reverted: string[];
  /** Only where seeders were asked for. */
  seeded?: string[];
  /** Only from a dry run. */
  planned?: string[];
  /** The post-deploy files that a pre phase has left, if there are any. */
  deferred?: string[];
  /** The result for each tenant. With tenants, a migration is in a list above if that holds for at least one tenant. */
  tenants?: TenantResult[];
}

export interface StatusResult {
  migrations: MigrationStatus[];
  /** The names of the applied migrations, including those whose file has since been edited or removed. */
  applied: string[];
  pending: string[];
  /**
   * Half-applied migrations count as neither applied nor pending. They stop every run until they are resumed or
   * resolved.
   */
  halfApplied: string[];
  /**
   * The result for each tenant. With several tenants, `migrations` and `applied` are empty, and `pending` and
   * `halfApplied` list each migration that is in that state for at least one tenant.
   */
  tenants?: TenantResult[];
}

type QueryInterface = SequelizePackage.QueryInterface;

/** A query interface that also serves Umzug 3's `({ context })`. */
export type MigrationArgument = QueryInterface & {
  queryInterface: QueryInterface;
  DataTypes: typeof SequelizePackage.DataTypes;
  context: QueryInterface & { queryInterface: QueryInterface; DataTypes: typeof SequelizePackage.DataTypes };
  name: string;
  path: string;
};

export type MigrationFunction = (
  queryInterface: MigrationArgument,
  Sequelize: typeof SequelizePackage.Sequelize & typeof SequelizePackage & typeof SequelizePackage.DataTypes,
) => Promise<unknown>;

/** What a migration file exports. */
export interface Migration {
  up: MigrationFunction;
  down?: MigrationFunction;
  /**
   * If true, the file runs in one transaction that is kept to its end, even while other sessions wait for its locks. If
   * false, Lockstep opens no transaction for it.
   */
  transaction?: boolean;
}

import { from } from 'env-var';

const UNIT_MS: Record<string, number> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000 };
// Neither Node's timers nor PostgreSQL's timeouts take a longer time than this.
const LONGEST_MS = 2 ** 31 - 1;

/**
 * Parses a duration such as "30s" into milliseconds. Returns NaN if the text is no duration, or the time is too long.
 */
export function durationOf(text: string): number {
  const [, amount, unit = 's'] = /^(\d+(?:\.\d+)?) ?(ms|s|m|h)?$/.exec(text.toLowerCase()) ?? [];
  const ms = Math.ceil(Number(amount) * UNIT_MS[unit]!);
  return ms <= LONGEST_MS ? ms : NaN;
}

const accessors = {
  asDuration(value: string): number {
    const ms = durationOf(value);
    if (Number.isNaN(ms)) throw new Error('should be a duration such as 500ms, 30s, 15m or 1h, up to 596h');
    return ms;
  },
  asYesNo(value: string): boolean {
    if (!/^(?:true|1|yes|on|false|0|no|off)$/i.test(value)) throw new Error('should be true or false');
    return /^(?:true|1|yes|on)$/i.test(value);
  },
  asShard(value: string): { index: number; total: number } {
    const [index = NaN, total = NaN] = /^(\d{1,6})\/([1-9]\d{0,5})$/.exec(value)?.slice(1).map(Number) ?? [];
    if (!(index <= total)) throw new Error('should be a share such as 2/8');
    return { index, total };
  },
  asCount(value: string): number {
    if (!/^[1-9]\d{0,8}$/.test(value)) throw new Error('should be a whole number from 1 up');
    return Number(value);
  },
};

/** Wraps values in the env-var package's reader, with the accessors above added. */
export const variablesOf = (values: Record<string, string | undefined>): Variables => from(values, accessors);
type Variables = ReturnType<typeof from<Record<string, string | undefined>, typeof accessors>>;

export interface Definition<T = unknown> {
  variable: string;
  /** How help shows the value. Without one, the flag is a switch. */
  placeholder?: string;
  fallback?: string;
  help: string;
  read(value: string): T;
}

type Optional<T> = (variable: string, help: string) => Definition<T | undefined>;
type Defaulted<T> = (variable: string, help: string, fallback: string) => Definition<T>;
type Variable = ReturnType<ReturnType<Variables['get']>['required']>;

function kind<T>(
  placeholder: string | undefined,
  read: (variable: Variable) => T,
  lowerCase = false,
): Optional<T> & Defaulted<T> {
  return (variable: string, help: string, fallback?: string) => ({
    variable,
    placeholder,
    fallback,
    help,
    read: (value) =>
      read(
        variablesOf({ [variable]: lowerCase ? value.toLowerCase() : value })
          .get(variable)
          .required(),
      ),
  });
}

const text = (placeholder: string): Optional<string> & Defaulted<string> =>
  kind(placeholder, (value) => value.asString());
const oneOf = <const T extends string>(...choices: T[]): Optional<T> & Defaulted<T> =>
  kind(choices.join('|'), (value) => value.asEnum(choices), true);
/** An option with several values. Its flag can be repeated, and its variable has one value on each line. */
const list = (placeholder: string): Optional<string[]> => kind(placeholder, (value) => value.asArray('\n'));
const duration = kind('DURATION', (value) => value.asDuration());
const yesNo = kind(undefined, (value) => value.asYesNo());
const count = kind('N', (value) => value.asCount());

/** The options that say what a command is to do. Each has a flag and a variable, and only some commands take it. */
export const COMMAND_OPTIONS = {
  to: text('NAME')('MIGRATE_TO', 'Go as far as this migration, and include it'),
  from: text('NAME')('MIGRATE_FROM', 'Start after this migration'),
  name: text('NAME')('MIGRATE_NAME', 'Only this migration'),
  step: count('MIGRATE_STEP', 'This many migrations'),
  all: yesNo('MIGRATE_ALL', 'Every applied migration', 'false'),
  lastRun: yesNo('MIGRATE_LAST_RUN', 'All that the last run applied', 'false'),
  undoRelease: text('NAME')('MIGRATE_UNDO_RELEASE', 'All that this release applied; also --release'),
  phase: oneOf('all', 'pre', 'post')(
    'MIGRATE_PHASE',
    'pre leaves out the post-deploy files. post applies them, and nothing else',
    'all',
  ),
  afterRollout: list('DEPLOYMENT')(
    'MIGRATE_AFTER_ROLLOUT',
    'In a pod: first wait until this Deployment has rolled out the release, and its older pods are gone',
  ),
  tenants: list('NAMES')(
    'MIGRATE_TENANTS',
    'Run it for each of these tenants: names and * patterns, with commas between',
  ),
  tenantsQuery: text('SQL')('MIGRATE_TENANTS_QUERY', 'A SELECT that gives the tenants'),
  tenantsFile: text('FILE')('MIGRATE_TENANTS_FILE', "A file with a tenant's name or URL on each line"),
  tenantKind: oneOf('schema', 'database')('MIGRATE_TENANT_KIND', 'What a tenant is on PostgreSQL (default: schema)'),
  sharedSchema: text('NAME')(
    'MIGRATE_SHARED_SCHEMA',
    "The schema for the tenants' extensions and shared tables",
    'public',
  ),
  createTenants: yesNo('MIGRATE_CREATE_TENANTS', 'Create the tenants that do not exist', 'false'),
  canary: list('NAMES')('MIGRATE_CANARY', 'These tenants go first, and a failure there stops the rest'),
  concurrency: count('MIGRATE_CONCURRENCY', 'How many tenants at a time', '4'),
  maxFailures: count('MIGRATE_MAX_FAILURES', 'Start no more tenants after this many have failed'),
  shard: kind('I/N', (value) => value.asShard())('MIGRATE_SHARD', 'Only this share of the tenants, such as 2/8'),
  tolerate: kind('N', (value) => value.asIntPositive())('MIGRATE_TOLERATE', 'So many tenants may be left behind', '0'),
  resume: yesNo('MIGRATE_RESUME', 'Take up a half-applied migration at the statement that failed', 'false'),
  acceptStale: yesNo(
    'MIGRATE_ACCEPT_STALE',
    'Let a resume drop, rename or empty what the failed run had read',
    'false',
  ),
  asApplied: yesNo(
    'MIGRATE_AS_APPLIED',
    'Run the "down" that was applied on this machine, for a changed or missing file',
    'false',
  ),
  seed: yesNo('MIGRATE_SEED', 'Then run the seeders that have not run yet', 'false'),
  seeders: yesNo('MIGRATE_SEEDERS', 'The seeders, in place of the migrations', 'false'),
  dryRun: yesNo('MIGRATE_DRY_RUN', 'Show the plan and change nothing', 'false'),
  check: yesNo('MIGRATE_CHECK', 'Exit 7 if any are pending, 6 if one is half-applied', 'false'),
  as: oneOf('applied', 'pending')('MIGRATE_AS', 'applied if the database has its changes, pending if it has none'),
  createDatabase: yesNo(
    'MIGRATE_CREATE_DATABASE',
    'First create the database, as db:create does and with its options',
    'false',
  ),
  charset: text('NAME')('MIGRATE_CHARSET', "A new database's character set (MySQL)"),
  collate: text('NAME')('MIGRATE_COLLATE', "A new database's collation"),
  encoding: text('NAME')('MIGRATE_ENCODING', "A new database's encoding (PostgreSQL)"),
  ctype: text('NAME')('MIGRATE_CTYPE', "A new database's LC_CTYPE (PostgreSQL)"),
  template: text('NAME')('MIGRATE_TEMPLATE', "A new database's template (PostgreSQL)"),
  format: oneOf(
    'js',
    'cjs',
    'mjs',
    'ts',
    'cts',
    'mts',
    'sql',
    'coffee',
  )('MIGRATE_FORMAT', 'Default: like the newest file, or ts beside a tsconfig.json'),
  base: text('REF|DIR')('MIGRATE_BASE', 'The main branch as a git ref, or a copy of its migrations folder'),
  failOn: oneOf('error', 'warning')('MIGRATE_FAIL_ON', 'The least severity that gives exit 8', 'error'),
  report: text('FILE')('MIGRATE_REPORT', 'Write a Markdown report'),
  disposable: yesNo('MIGRATE_DISPOSABLE', 'The database has tables, but is a copy that may be ruined', 'false'),
  scratch: yesNo('MIGRATE_SCRATCH', 'Make a scratch database for it, and leave the configured one alone', 'false'),
  keepTemplate: yesNo(
    'MIGRATE_KEEP_TEMPLATE',
    'Keep the migrated scratch database for the next run; --no-keep-template builds it afresh and leaves nothing',
    'true',
  ),
  accept: yesNo('MIGRATE_ACCEPT', "Write today's differences to the file of accepted ones", 'false'),
  accepted: text('FILE')('MIGRATE_ACCEPTED', 'The file of accepted differences', 'lockstep-accepted.txt'),
  acceptedDrift: text('FILE')('MIGRATE_ACCEPTED_DRIFT', 'The file of accepted drift', 'lockstep-drift.txt'),
  out: text('FILE')('MIGRATE_OUT', 'The file to write'),
  prune: yesNo('MIGRATE_PRUNE', 'Then delete the files that the checkpoint stands for', 'false'),
  acceptRows: list('TABLE')('MIGRATE_ACCEPT_ROWS', "Keep this table's rows, though they differ from build to build"),
  fromModels: yesNo('MIGRATE_FROM_MODELS', 'Write the migration that the models need', 'false'),
  rename: list('TABLE.OLD:NEW')('MIGRATE_RENAME', 'A column that was renamed, or OLD:NEW for a table'),
  drop: list('[NAME]')(
    'MIGRATE_DROP',
    'Drop what the models no longer have: all of it, or what is named. --no-drop leaves it',
  ),
  fill: list('TABLE.COLUMN=VALUE')('MIGRATE_FILL', "What a new required column gets in the table's existing rows"),
  attributes: text('LIST')('MIGRATE_ATTRIBUTES', "A new model's columns, such as name:string,role:enum:{admin,guest}"),
  force: yesNo('MIGRATE_FORCE', 'Overwrite the file if it exists', 'false'),
};

/** The settings that every command takes. Each has a flag and a variable. */
export const GENERAL_OPTIONS = {
  dir: text('DIR')('MIGRATE_DIR', 'The migrations folder; also --migrations-path', 'migrations'),
  seedersPath: text('DIR')('MIGRATE_SEEDERS_PATH', 'The seeders folder', 'seeders'),
  models: text('PATH')('MIGRATE_MODELS', "The models' folder, or their index; also --models-path", 'models'),
  underscored: yesNo('MIGRATE_UNDERSCORED', 'A generated model has its columns in snake case', 'false'),
  scratchUrl: text('URL')(
    'MIGRATE_SCRATCH_URL',
    "The server for scratch databases (default: the configured database's)",
  ),
  pgDump: text('PATH')('MIGRATE_PG_DUMP', 'The program for dump and squash on PostgreSQL', 'pg_dump'),
  checkpoint: yesNo(
    'MIGRATE_CHECKPOINT',
    'An empty database loads the checkpoint; --no-checkpoint runs its files',
    'true',
  ),
  config: text('FILE')('MIGRATE_CONFIG', 'A sequelize-cli config file, or "none" (default: config/config.json)'),
  env: text('NAME')(
    'MIGRATE_ENV',
    "The config file's section (default: NODE_ENV, else development). Unlike NODE_ENV, it wins over DATABASE_URL",
  ),
  optionsPath: text('FILE')('MIGRATE_OPTIONS_PATH', 'A file of sequelize-cli options (default: .sequelizerc)'),
  table: text('NAME')('MIGRATE_TABLE', 'The history table', 'SequelizeMeta'),
  tableSchema: text('NAME')('MIGRATE_TABLE_SCHEMA', "The history table's schema"),
  journal: oneOf('auto', 'beside')(
    'MIGRATE_JOURNAL',
    "On PostgreSQL, beside keeps Lockstep's own table in the history table's schema",
    'auto',
  ),
  schema: text('NAME')('DB_SCHEMA', 'The PostgreSQL schema for migrations and history'),
  transaction: oneOf('auto', 'always', 'never')(
    'MIGRATE_TRANSACTION',
    'A transaction around each file; auto gives one where that is harmless',
    'auto',
  ),
  pooler: oneOf('auto', 'session', 'transaction')(
    'DB_POOLER',
    'The mode of a PostgreSQL pooler; auto takes any for transaction mode',
    'auto',
  ),
  release: text('NAME')(
    'MIGRATE_RELEASE',
    'What is being deployed, such as its image. It is recorded with each change',
  ),
  maxLag: duration('MIGRATE_MAX_LAG', 'A backfill waits while a replica is further behind; 0 is never', '10s'),
  replicaUrl: list('URL')('MIGRATE_REPLICA_URL', 'A MySQL replica whose lag a backfill watches'),
  rolloutTimeout: duration('MIGRATE_ROLLOUT_TIMEOUT', 'How long --after-rollout waits', '1h'),
  rolloutDelay: duration('MIGRATE_ROLLOUT_DELAY', 'How much longer it waits once the rollout is over', '0s'),
  serviceAccountDir: text('DIR')(
    'MIGRATE_SERVICE_ACCOUNT_DIR',
    "Where --after-rollout finds the pod's token",
    '/var/run/secrets/kubernetes.io/serviceaccount',
  ),
  connectTimeout: duration('MIGRATE_CONNECT_TIMEOUT', 'How long to wait for the database', '60s'),
  lockTimeout: duration('MIGRATE_LOCK_TIMEOUT', 'How long to wait for another runner', '15m'),
  ddlLockTimeout: duration('MIGRATE_DDL_LOCK_TIMEOUT', 'One wait for a table lock; 0 is no limit', '1s'),
  ddlRetryFor: duration('MIGRATE_DDL_RETRY_FOR', 'How long to keep trying for a table lock', '2m'),
  silenceTimeout: duration('MIGRATE_SILENCE_TIMEOUT', 'When a silent connection counts as lost; 0 is never', '30s'),
  timeout: duration('MIGRATE_TIMEOUT', 'The limit for the whole run'),
  shutdownGrace: duration('MIGRATE_SHUTDOWN_GRACE', 'How long a migration may go on after a signal', '20s'),
  shutdownLimit: duration(
    'MIGRATE_SHUTDOWN_LIMIT',
    'The same for one that cannot be rolled back, also after MIGRATE_TIMEOUT',
  ),
  initContainer: yesNo(
    'MIGRATE_INIT_CONTAINER',
    "With nothing to apply, a newer release's half-applied migration is only a warning",
    'false',
  ),
  enforceCommand: yesNo('MIGRATE_ENFORCE_COMMAND', "MIGRATE_COMMAND wins over an image's CMD", 'false'),
  cacheDir: text('DIR')(
    'MIGRATE_CACHE_DIR',
    'Where applied files are kept for --as-applied, or "none" (default: ~/.cache/lockstep)',
  ),
  strict: yesNo('MIGRATE_STRICT', 'Exit 5 on changed, missing or out-of-order migrations', 'false'),
  allowEmpty: yesNo('MIGRATE_ALLOW_EMPTY', 'Accept a folder with no migrations', 'false'),
  sql: yesNo('MIGRATE_SQL', 'Whether .sql files are migrations; --no-sql says that they are not'),
  coffee: yesNo('MIGRATE_COFFEE', 'Run and create CoffeeScript migrations', 'false'),
  legacyOptions: oneOf('apply', 'ignore')('MIGRATE_LEGACY_OPTIONS', "Sequelize 3's index options", 'apply'),
  logLevel: oneOf(
    'trace',
    'debug',
    'info',
    'warn',
    'error',
    'fatal',
    'silent',
  )('LOG_LEVEL', 'debug shows SQL; also --debug', 'info'),
  logFormat: oneOf('json', 'pretty')('LOG_FORMAT', 'Default: pretty on a terminal, else json'),
};

export const OPTIONS = { ...COMMAND_OPTIONS, ...GENERAL_OPTIONS };
export type OptionName = keyof typeof OPTIONS;
export type Options = { [Name in OptionName]: ReturnType<(typeof OPTIONS)[Name]['read']> };

export function flagOf(option: string): string {
  return option.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);
}

import { InputError } from '../base/errors';
import type { COMMAND_OPTIONS } from './definitions';
import { likelyName } from './environment';

export type CommandOption = keyof typeof COMMAND_OPTIONS;

export type Action =
  | 'up'
  | 'undo'
  | 'redo'
  | 'status'
  | 'history'
  | 'wait'
  | 'resolve'
  | 'baseline'
  | 'rehearse'
  | 'seed'
  | 'run-seeders'
  | 'undo-seeders'
  | 'create-database'
  | 'drop-database'
  | 'check'
  | 'dump'
  | 'drift'
  | 'preview'
  | 'squash'
  | 'generate-model'
  | 'init-models'
  | 'init'
  | 'create';

export interface Command {
  action: Action;
  help: string;
  options: CommandOption[];
  required?: CommandOption[];
  /** Whether a word after the command is taken as its --name, as in "lockstep undo NAME". */
  operand?: true;
  /** The arguments that follow the command's name in the example of its help. */
  example?: string;
  /** Help texts for the options that mean something else for this command than they do for `up`. */
  means?: Partial<Record<CommandOption, string>>;
}

export const NEW_DATABASE: CommandOption[] = ['charset', 'collate', 'encoding', 'ctype', 'template'];
const TENANTS: CommandOption[] = [
  'tenants',
  'tenantsQuery',
  'tenantsFile',
  'tenantKind',
  'sharedSchema',
  'concurrency',
  'shard',
];
const CHANGED_TENANTS: CommandOption[] = [...TENANTS, 'canary', 'maxFailures'];
/** A command's help lists these options under a heading of their own. */
export const FOR_TENANTS: CommandOption[] = [...CHANGED_TENANTS, 'createTenants', 'tolerate'];
const FILE = '20260105090000-create-customers';
const UNDOES = { to: 'This migration, and all that were applied after it', name: 'Only this migration' };
const LISTS = {
  all: 'On a terminal, do not fold long runs of applied files',
  phase: 'With pre, --check ignores the post-deploy files',
};
const SCRATCH: CommandOption[] = ['keepTemplate', ...NEW_DATABASE];
const skeleton: Command = {
  action: 'create',
  help: 'Write a timestamped migration skeleton',
  options: ['name', 'format'],
  required: ['name'],
  operand: true,
  example: '--name add-locale',
  means: { name: 'What the file is called, after its timestamp' },
};
const create: Command = {
  ...skeleton,
  help: 'Write a timestamped migration: a skeleton, or what the models need',
  options: [...skeleton.options, 'fromModels', 'rename', 'drop', 'fill', 'force', 'accepted', ...SCRATCH],
  means: {
    ...skeleton.means,
    force: 'Write it in spite of many old differences, or of a trigger that uses a name which goes',
  },
};
const generateModel: Command = {
  action: 'generate-model',
  help: 'Write a model, and the migration that creates its table',
  options: ['name', 'attributes', 'force', 'format'],
  required: ['name', 'attributes'],
  operand: true,
  example: '--name User --attributes name:string,age:integer',
  means: { name: "The model's name" },
};

/**
 * Every command, by the name that the user types. Names with a colon are sequelize-cli's, and mean what they do there.
 */
export const COMMANDS: Record<string, Command> = {
  up: {
    action: 'up',
    help: 'Apply the pending migrations (the default)',
    example: `--to ${FILE}`,
    options: [
      'to',
      'step',
      'from',
      'name',
      'phase',
      'afterRollout',
      'resume',
      'acceptStale',
      'seed',
      'dryRun',
      'createDatabase',
      ...NEW_DATABASE,
      ...CHANGED_TENANTS,
      'createTenants',
    ],
  },
  undo: {
    action: 'undo',
    help: 'Revert migrations, last applied first; one by default',
    operand: true,
    example: `--to ${FILE}`,
    means: UNDOES,
    options: [
      'step',
      'to',
      'name',
      'all',
      'lastRun',
      'undoRelease',
      'asApplied',
      'resume',
      'acceptStale',
      'seeders',
      'dryRun',
      ...CHANGED_TENANTS,
    ],
  },
  redo: {
    action: 'redo',
    help: 'Revert migrations and apply them again; the last by default',
    operand: true,
    example: FILE,
    means: UNDOES,
    options: ['step', 'to', 'name', 'asApplied', ...CHANGED_TENANTS],
  },
  seed: {
    action: 'seed',
    help: 'Run the seeders that have not run yet, and record them',
    options: ['to', 'name', 'resume', 'acceptStale', 'dryRun', ...CHANGED_TENANTS],
  },
  status: {
    action: 'status',
    help: 'List every migration with its state',
    options: ['check', 'phase', 'all', 'seeders', ...TENANTS],
    example: '--check',
    means: LISTS,
  },
  history: {
    action: 'history',
    help: 'List what was applied, reverted, resolved and failed, and by which release',
    options: ['seeders', ...TENANTS],
  },
  wait: {
    action: 'wait',
    help: 'Block until every migration here is applied, but for post-deploy ones',
    options: ['to', ...TENANTS, 'tolerate'],
  },
  resolve: {
    action: 'resolve',
    help: 'Record a half-applied, changed or missing migration as applied or pending',
    options: ['name', 'as', 'seeders', 'dryRun', ...CHANGED_TENANTS],
    required: ['name', 'as'],
    operand: true,
    example: `${FILE} --as applied`,
  },
  baseline: {
    action: 'baseline',
    help: 'Record migrations as applied without running them',
    options: ['to', 'seeders', 'dryRun', ...CHANGED_TENANTS],
    required: ['to'],
    example: `--to ${FILE}`,
  },
  rehearse: {
    action: 'rehearse',
    help: 'Try up, undo and up on a scratch database, and report the risks',
    example: '--scratch --base origin/main --fail-on warning',
    options: ['base', 'from', 'failOn', 'report', 'scratch', 'disposable', 'createDatabase', ...NEW_DATABASE],
  },
  check: {
    action: 'check',
    help: 'Compare the models with what the migrations build, on scratch databases',
    example: '--models src/models --fail-on warning',
    options: ['failOn', 'report', 'accept', 'accepted', ...SCRATCH],
  },
  dump: {
    action: 'dump',
    help: 'Write the schema that the migrations build to schema.sql',
    example: '--check',
    options: ['out', 'check', ...NEW_DATABASE],
    means: { out: 'The file (default: schema.sql)', check: 'Write nothing, and exit 8 if the file is stale' },
  },
  drift: {
    action: 'drift',
    help: 'Compare the database with what its applied migrations build',
    example: '--scratch-url postgres://localhost',
    options: ['accept', 'acceptedDrift', ...NEW_DATABASE, ...TENANTS],
  },
  preview: {
    action: 'preview',
    help: 'Write the SQL of the pending migrations to plan.sql, and apply nothing',
    example: '--scratch-url postgres://localhost --out plan.sql',
    options: ['out', 'to', 'phase', ...NEW_DATABASE],
    means: { out: 'The file (default: plan.sql)' },
  },
  squash: {
    action: 'squash',
    help: 'Write a checkpoint, which an empty database loads in place of the first migrations',
    example: `--to ${FILE}`,
    options: ['to', 'prune', 'acceptRows', ...NEW_DATABASE],
    required: ['to'],
  },
  init: {
    action: 'init',
    help: 'Scaffold a project, overwriting nothing',
    options: ['format'],
    example: '--format ts',
  },
  create: { ...create, example: 'add-locale --from-models' },
  'db:migrate': {
    action: 'up',
    help: 'Apply the pending migrations',
    options: [
      'to',
      'from',
      'name',
      'step',
      'phase',
      'resume',
      'acceptStale',
      'dryRun',
      'createDatabase',
      'seed',
      ...CHANGED_TENANTS,
      'createTenants',
    ],
  },
  'db:migrate:undo': {
    action: 'undo',
    help: 'Revert the last migration',
    options: ['name', 'asApplied', 'resume', 'acceptStale', 'dryRun', ...CHANGED_TENANTS],
  },
  'db:migrate:undo:all': {
    action: 'undo',
    help: 'Revert all migrations',
    options: ['to', 'asApplied', 'resume', 'acceptStale', 'dryRun', ...CHANGED_TENANTS],
    means: UNDOES,
  },
  'db:migrate:status': {
    action: 'status',
    help: 'List every migration with its state',
    options: ['check', 'phase', 'all', ...TENANTS],
    means: LISTS,
  },
  'db:create': { action: 'create-database', help: 'Create the database, unless it exists', options: NEW_DATABASE },
  'db:drop': { action: 'drop-database', help: 'Drop the database. Refused under MIGRATE_COMMAND', options: [] },
  'db:seed:all': {
    action: 'run-seeders',
    help: 'Run the seeders that seederStorage does not record',
    options: ['dryRun'],
  },
  'db:seed': {
    action: 'run-seeders',
    help: 'Run the seeders named by --seed FILE…',
    options: ['dryRun'],
    example: '--seed 1-roles.js',
  },
  'db:seed:undo': {
    action: 'undo-seeders',
    help: 'Revert the last seeder, or those named by --seed FILE…',
    options: ['dryRun'],
  },
  'db:seed:undo:all': { action: 'undo-seeders', help: 'Revert every seeder', options: ['dryRun'] },
  'seed:generate': { ...skeleton, help: 'Write a timestamped seeder skeleton' },
  'seed:create': { ...skeleton, help: 'Write a timestamped seeder skeleton' },
  'migration:create': create,
  'migration:generate': create,
  'model:generate': generateModel,
  'model:create': generateModel,
  'init:models': {
    action: 'init-models',
    help: 'Write the models folder and its index',
    options: ['force'],
    example: '',
  },
  'init:seeders': { action: 'init', help: 'Make the seeders folder', options: [], example: '' },
};

const NOT_OURS: [RegExp, string][] = [
  [/^db:migrate:schema:timestamps:add$/, 'Use sequelize-cli for it.'],
  [/^init:/, 'Use "lockstep init", which writes only what is missing.'],
  [/^(?:down|rollback|revert)$/, 'Use "lockstep undo".'],
  [/^db:(?:migrate:)?(?:down|rollback|revert)$|^db:undo$/, 'Use "lockstep db:migrate:undo".'],
  [/^db:status$/, 'Use "lockstep db:migrate:status".'],
  [/^(?:migrate|run|apply|deploy)$/, 'Use "lockstep up".'],
  [/^(?:new|generate)$/, 'Use "lockstep create NAME".'],
  [/^(?:makemigrations?|diff)$/, 'Use "lockstep create NAME --from-models", or "lockstep check".'],
];

export function findCommand(spelling: string): Command {
  if (Object.hasOwn(COMMANDS, spelling)) return COMMANDS[spelling]!;
  const likely = likelyName(spelling, Object.keys(COMMANDS));
  const remedy =
    NOT_OURS.find(([pattern]) => pattern.test(spelling))?.[1] ??
    (likely ? `Did you mean "${likely}"?` : 'Run "lockstep help" for the commands.');
  throw new InputError(`Lockstep has no command ${quoteArgument(spelling)}.`, remedy);
}

/**
 * Quotes an argument for an error message, but only if it is a plain word. A misplaced argument may be a connection URL
 * with a password in it.
 */
export function quoteArgument(argument: string): string {
  return /^[\w.-]*(?::[a-z:]+)?$/.test(argument) ? `"${argument}"` : 'like the one given';
}

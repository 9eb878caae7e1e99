import { wrap } from '../log/wrap';
import { type Action, COMMANDS, findCommand, FOR_TENANTS, NEW_DATABASE } from '../config/commands';
import { type Definition, flagOf, GENERAL_OPTIONS, OPTIONS } from '../config/definitions';

const COMMON = ['dir', 'config', 'env'] as const;
// sequelize-cli's own help lists these for each of its commands.
const COMMON_TO_SEQUELIZE_CLI = [...COMMON, 'optionsPath', 'coffee'] as const;
const FOR_SOME: Partial<Record<Action, (keyof typeof GENERAL_OPTIONS)[]>> = {
  check: ['models', 'scratchUrl'],
  create: ['models', 'scratchUrl'],
  rehearse: ['scratchUrl'],
  dump: ['scratchUrl', 'pgDump'],
  drift: ['scratchUrl'],
  preview: ['scratchUrl'],
  squash: ['scratchUrl', 'pgDump'],
  'generate-model': ['models', 'underscored'],
  'init-models': ['models'],
};
/** The overview lists the commands by what a person is trying to do. */
const TASKS: Record<string, string[]> = {
  Deploy: ['up', 'status', 'wait', 'seed'],
  'Write migrations': ['init', 'create', 'redo', 'squash'],
  'Check them before a deploy': ['rehearse', 'check', 'dump', 'preview'],
  'Find out what happened, and put it right': ['history', 'drift', 'undo', 'resolve', 'baseline'],
};
const ABOUT_ITSELF = [
  ['help', "With a command's name, its options"],
  ['version', 'The version'],
];
const NAME_WIDTH = 8;
const EXIT_CODES = [
  ['0', 'Done, or nothing to do'],
  ['1', 'A migration failed and left nothing behind'],
  ['2', 'A bad setting, login or file'],
  ['3', 'The database is unreachable, or the connection was lost'],
  ['4', 'Gave up waiting for a lock'],
  ['5', 'The history and the files disagree'],
  ['6', 'A migration is half-applied: resume or resolve it'],
  ['7', 'Migrations are pending'],
  ['8', 'rehearse, check, drift or dump --check has findings'],
  ['130, 143', 'Stopped by a signal'],
];
const DATABASE = [
  ['DATABASE_URL, --url', 'postgres://user:password@host:5432/name, mysql://… or mariadb://…'],
  ['DB_DIALECT, DB_HOST, DB_PORT, DB_NAME, DB_USER, DB_PASSWORD', 'Instead of a URL, or to fill it in'],
  ['DATABASE_URL_FILE, DB_PASSWORD_FILE', 'The same, from a file'],
  ['DB_SSL_MODE, DB_SSL_CA_FILE, DB_SSL_CERT_FILE, DB_SSL_KEY_FILE', 'TLS (default mode: prefer)'],
];
const WHERE = wrap(
  'The database comes from DATABASE_URL, --url, .env or a sequelize-cli config file. For the other settings, run "lockstep help settings".',
);

export function helpText(topic: string | undefined): string {
  const isOverview = !topic || topic === 'help' || topic === 'version';
  return `${(isOverview ? overview() : topic === 'settings' ? settings() : commandHelp(topic)).join('\n\n')}\n`;
}

function overview(): string[] {
  const rowsOf = (spellings: string[]): string[][] => spellings.map((spelling) => [spelling, COMMANDS[spelling]!.help]);
  const ofSequelizeCli = Object.keys(COMMANDS).filter((spelling) => spelling.includes(':'));
  return [
    wrap('Lockstep runs Sequelize migrations under a lock. A deploy needs only DATABASE_URL and "lockstep up".'),
    'Usage: lockstep [COMMAND] [OPTIONS], or MIGRATE_COMMAND=COMMAND lockstep',
    ...Object.entries(TASKS).map(([task, spellings]) => table(task, rowsOf(spellings))),
    table('About Lockstep', ABOUT_ITSELF),
    table('As sequelize-cli spells them', rowsOf(ofSequelizeCli)),
    table('Exit codes', EXIT_CODES),
    WHERE,
  ];
}

function settings(): string[] {
  return [
    list('The database', DATABASE),
    list('Settings, for every command', Object.entries(GENERAL_OPTIONS).map(describe)),
  ];
}

function commandHelp(spelling: string): string[] {
  const { action, help, options, required = [], operand, example, means = {} } = findCommand(spelling);
  const usage = required.map((name) => (name === 'name' ? 'NAME' : `--${flagOf(name)} ${OPTIONS[name].placeholder}`));
  if (operand && !required.includes('name')) usage.push('[NAME]');
  const shown = options.filter((name) => spelling === 'db:create' || !NEW_DATABASE.includes(name));
  const forTenants = options
    .filter((name) => FOR_TENANTS.includes(name))
    .map((name) => describe([name, OPTIONS[name]]));
  const own = shown
    .filter((name) => !FOR_TENANTS.includes(name))
    .map((name) => describe([name, { ...OPTIONS[name], help: means[name] ?? OPTIONS[name].help }]));
  if (help.includes('--seed')) own.unshift(['--seed FILE…', 'These seeders, in this order']);
  const common = [...(/:|^init$/.test(spelling) ? COMMON_TO_SEQUELIZE_CLI : COMMON), ...(FOR_SOME[action] ?? [])];
  return [
    `Usage: ${['lockstep', spelling, ...usage].join(' ')} [OPTIONS]`,
    wrap(`${help}.`),
    `Example:\n  lockstep ${spelling} ${example ?? '--env test'}`.trimEnd(),
    ...(own.length ? [list('Options', own)] : []),
    ...(forTenants.length ? [list('For tenants', forTenants)] : []),
    list(
      'Common settings',
      common.map((name) => describe([name, OPTIONS[name]])),
    ),
    WHERE,
  ];
}

function describe([name, { placeholder, variable, help, fallback }]: [string, Definition]): string[] {
  const flag = `--${flagOf(name)}${placeholder ? ` ${placeholder}` : ''}`;
  return [`${flag}, ${variable}`, `${help}${fallback && placeholder ? ` (default: ${fallback})` : ''}`];
}

function list(title: string, items: string[][]): string {
  return `${title}:${items.map(([name, help = '']) => `\n  ${name}\n      ${wrap(help, 6)}`).join('')}`;
}

function table(title: string, rows: string[][]): string {
  const width = Math.max(NAME_WIDTH, ...rows.map(([name = '']) => name.length));
  return `${title}:${rows.map(([name = '', help = '']) => `\n  ${name.padEnd(width)}  ${wrap(help, width + 4)}`).join('')}`;
}

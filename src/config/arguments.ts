import { parseArgs } from 'node:util';
import { InputError } from '../base/errors';
import { findCommand, quoteArgument } from './commands';
import { flagOf, type OptionName, OPTIONS } from './definitions';
import { likelyName } from './environment';

export type Flags = Partial<Record<OptionName | 'url', string>>;

export interface Invocation {
  /** The command and what follows it. */
  words: string[];
  flags: Flags;
  /** The files that follow sequelize-cli's --seed. */
  seedFiles?: string[];
  /** The value of every --name, if that flag was given more than once. */
  names?: string[];
}

const SWITCHES = ['debug', 'help', 'version'];
const LISTS = ['rename', 'drop', 'fill', 'afterRollout', 'replicaUrl', 'tenants', 'canary', 'acceptRows'];

// Flags that other tools have, each with the flag that Lockstep's error message suggests in its place.
const MEANINGS = new Map(
  Object.entries({
    e: 'env',
    c: 'config',
    u: 'url',
    m: 'migrations-path',
    n: 'name',
    t: 'to',
    verbose: 'debug',
    json: 'log-format json',
  }),
);

const NAMES = new Map<string, keyof Flags>([
  ...(Object.keys(OPTIONS) as OptionName[]).map((name) => [flagOf(name), name] as const),
  ['migrations-path', 'dir'],
  ['models-path', 'models'],
  ['url', 'url'],
]);

/** Finds the only known flag that is a prefix of `flag`, or has it as a prefix, as --env is for --environment. */
function sameStart(flag: string, known: string[]): string | undefined {
  const [only, other] = known.filter((name) => name.length > 2 && (name.startsWith(flag) || flag.startsWith(name)));
  return flag.length > 1 && !other ? only : undefined;
}

function takesValue(flag: string): boolean {
  const name = NAMES.get(flag);
  return name !== undefined && (name === 'url' || /^[^[]/.test(OPTIONS[name].placeholder ?? ''));
}

/**
 * Rewrites "--drop NAME" as "--drop=NAME". The value of --drop is optional, and `parseArgs` reads an optional value
 * only after an equals sign.
 */
function withDropValues(args: string[]): string[] {
  const isValue = (at: number): boolean => args[at - 1] === '--drop' && /^[^-]|^$/.test(args[at] ?? '-');
  return args.flatMap((word, at) => (isValue(at) ? [] : isValue(at + 1) ? `${word}=${args[at + 1]}` : word));
}

/**
 * Parses the command line. For db:seed and db:seed:undo, --seed takes a list of files, as in sequelize-cli. For every
 * other command it is a switch.
 */
export function parseArguments(argv: string[]): Invocation {
  const isCommand = (word: string): boolean => /^db:seed(?::undo)?$/.test(word);
  if (!argv.some(isCommand)) return parseFlags(argv);
  const seedFiles: string[] = [];
  let isInList = false;
  const others = argv
    .flatMap((word) => (word.startsWith('--seed=') ? ['--seed', word.slice('--seed='.length)] : word))
    .filter((word) => {
      if (word.startsWith('-')) isInList = word === '--seed';
      else if (isInList && !isCommand(word)) seedFiles.push(word);
      return !isInList || isCommand(word);
    });
  if (argv.some((word) => /^--seed(?:=|$)/.test(word)) && !seedFiles.some(Boolean)) {
    throw new InputError('--seed needs a value.', 'Give one. If it comes from a shell variable, that one is empty.');
  }
  return { ...parseFlags(others), seedFiles };
}

function parseFlags(argv: string[]): Invocation {
  const known = [...NAMES.keys(), ...SWITCHES];
  const options = Object.fromEntries(known.filter(takesValue).map((flag) => [flag, { type: 'string' as const }]));
  // sequelize-cli also takes --migrationsPath and the like.
  const args = withDropValues(argv.map((argument) => argument.replace(/^--[a-zA-Z]+/, flagOf)));
  const { tokens, positionals } = parseArgs({ args, options, strict: false, tokens: true });
  const invocation: Invocation = { words: positionals, flags: {} };
  const asked = new Set<string>();
  const set = (name: keyof Flags, value: string): void => {
    const earlier = LISTS.includes(name) ? invocation.flags[name] : undefined;
    invocation.flags[name] = earlier ? `${earlier}\n${value}` : value;
  };

  for (const token of tokens) {
    if (token.kind !== 'option') continue;
    const flag = { h: 'help', v: 'version' }[token.name] ?? token.name;
    const name = NAMES.get(flag.replace(/^no-/, ''));
    if (
      (takesValue(flag) || (flag === 'drop' && token.inlineValue)) &&
      (!token.value?.trim() || (!token.inlineValue && token.value.startsWith('--')))
    ) {
      throw new InputError(
        `--${flag} needs a value.`,
        'Give one. If it comes from a shell variable, that one is empty.',
      );
    } else if (NAMES.has(flag) && name) {
      if (name === 'name' && invocation.flags.name) (invocation.names ??= [invocation.flags.name]).push(token.value!);
      set(name, token.value ?? 'true');
    } else if (name && !takesValue(flagOf(name))) {
      set(name, 'false');
    } else if (known.includes(flag)) {
      if (token.value !== 'false') asked.add(flag);
    } else {
      // If the command is one of sequelize-cli's that Lockstep lacks, `findCommand` throws. That error helps more than
      // one about the command's unknown flag.
      if (positionals[0]?.includes(':') && !positionals[0].startsWith('help')) findCommand(positionals[0]);
      const likely = MEANINGS.get(flag) ?? likelyName(flag, known) ?? sameStart(flag, known);
      const remedy = likely
        ? `Did you mean --${likely}?`
        : 'Run "lockstep help" with a command, or "lockstep help settings".';
      throw new InputError(`There is no option ${quoteArgument(token.rawName)}.`, remedy);
    }
  }

  if (asked.has('debug')) invocation.flags.logLevel = 'debug';
  if (asked.has('version')) invocation.words = ['version'];
  if (asked.has('help')) invocation.words = ['help', ...positionals.slice(0, 1)];
  return invocation;
}

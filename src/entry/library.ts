import { randomUUID } from 'node:crypto';
import { resolve } from 'node:path';
import { readableConsole } from './console-logger';
import { announce, execute, presentable } from './execute';
import { ignore, InputError } from '../base/errors';
import { createLog } from '../log/log';
import { Secrets } from '../log/secrets';
import type { Outcome } from '../context/run';
import { Stop } from '../context/stop';
import { flagOf, OPTIONS } from '../settings/definitions';
import { readSettings } from '../settings/settings';
import type {
  MigrateOptions,
  Options,
  RedoOptions,
  RunResult,
  SeedOptions,
  StatusOptions,
  StatusResult,
  UndoOptions,
} from './library-types';
import { watchHostProcess } from './strays';

export {
  ConnectionError,
  HalfAppliedError,
  HistoryMismatchError,
  InputError,
  LockstepError,
  LockTimeoutError,
  MigrationFailedError,
  StoppedError,
} from '../base/errors';
export type { ErrorDetails } from '../base/errors';
export type { Logger } from '../log/log';
export type { MigrationState, MigrationStatus } from '../context/status';
export type * from './library-types';

const SILENT = { debug: ignore, info: ignore, warn: ignore, error: ignore };

/** Applies the pending migrations. */
export async function migrate(options: MigrateOptions = {}): Promise<RunResult> {
  return resultOf(await runCommand('up', options));
}

/** Reverts migrations, last applied first; one by default. */
export async function undo(options: UndoOptions = {}): Promise<RunResult> {
  return resultOf(await runCommand('undo', options));
}

/** Reverts migrations and applies them again; the last one by default. */
export async function redo(options: RedoOptions = {}): Promise<RunResult> {
  return resultOf(await runCommand('redo', options));
}

/** Runs the seeders that have not run yet, and records them. */
export async function seed(options: SeedOptions = {}): Promise<RunResult> {
  return resultOf(await runCommand('seed', options));
}

/** Reads the state of every migration. It takes no lock and writes nothing. */
export async function status(options: StatusOptions = {}): Promise<StatusResult> {
  const { migrations = [] } = await runCommand('status', options);
  const namesIn = (...states: string[]): string[] =>
    migrations.filter(({ state }) => states.includes(state)).map(({ name }) => name);
  return { migrations, applied: namesIn('applied', 'changed', 'missing'), pending: namesIn('pending') };
}

function resultOf({ applied, reverted, planned, seeded }: Outcome): RunResult {
  return { applied, reverted, ...(planned && { planned }), ...(seeded && { seeded }) };
}

async function runCommand(command: string, { logger, signal, cwd = '.', ...given }: Options): Promise<Outcome> {
  const secrets = new Secrets();
  const stop = new Stop();
  const outcome: Outcome = { applied: [], reverted: [] };
  const onAbort = (): void => stop.request('SIGTERM');
  const stopWatching = watchHostProcess(stop);
  signal?.addEventListener('abort', onAbort);
  try {
    const surroundings = { cwd: resolve(cwd), variables: process.env, readsCommandVariables: false };
    const settings = await readSettings({ words: [command], flags: flagsOf(given) }, surroundings, secrets);
    if (signal?.aborted) onAbort();
    const readable = logger === console ? readableConsole(settings) : undefined;
    const run = {
      id: randomUUID(),
      settings,
      log: createLog(readable ?? logger ?? SILENT, secrets, Boolean(logger)),
      secrets,
      stop,
      outcome,
    };
    announce(run);
    await execute(run).finally(() => readable?.flush());
    return outcome;
  } catch (error) {
    if (error instanceof InputError) {
      Object.assign(error, { message: withOptionNames(error.message), remedy: withOptionNames(error.remedy) });
    }
    throw Object.assign(presentable(error, secrets), { applied: outcome.applied, reverted: outcome.reverted });
  } finally {
    signal?.removeEventListener('abort', onAbort);
    stopWatching();
  }
}

/** Code has options where the command has flags. What stands in quotes is a command to copy, or a user's value. */
function withOptionNames(text: string): string {
  return text.replace(/"[^"]*"|(?<=^|\s)--([a-z-]+)/g, (whole, flag?: string) => {
    const name = ['url', ...Object.keys(OPTIONS)].find((name) => flagOf(name) === flag);
    return name ? `\`${name}\`` : whole;
  });
}

function flagsOf(options: object): Record<string, string> {
  const given = Object.entries(options).filter(([, value]) => value !== undefined);
  for (const [name, value] of given) {
    if (name !== 'url' && !(name in OPTIONS)) {
      throw new InputError(`There is no option "${name}".`, 'Check its spelling.');
    }
    if (value === '' || value === null) {
      throw new InputError(`The option "${name}" is empty.`, 'Give it a value, or leave it out.');
    }
  }
  return Object.fromEntries(given.map(([name, value]) => [name, String(value)]));
}

import { randomUUID } from 'node:crypto';
import { resolve } from 'node:path';
import { readableConsole } from './console-logger';
import { announce, execute, presentable } from './dispatch';
import { ignore, InputError } from '../base/errors';
import { createLog } from '../log/log';
import { Secrets } from '../log/secrets';
import type { Outcome } from '../context/run';
import type { HistoryEntry, TenantResult } from '../context/status';
import { Stop } from '../context/stop';
import { readSettings } from '../config/settings';
import { checkOptions, flagsOf } from './library-options';
import type {
  HistoryOptions,
  MigrateOptions,
  Options,
  RedoOptions,
  RunResult,
  SeedOptions,
  StatusOptions,
  StatusResult,
  UndoOptions,
} from './library-types';
import { forLibrary, withLibraryRemedies } from './library-wording';
import { watchHostProcess } from './strays';

export {
  ConnectionError,
  HalfAppliedError,
  HistoryMismatchError,
  InputError,
  LockstepError,
  LockTimeoutError,
  MigrationFailedError,
  PendingError,
  StoppedError,
} from '../base/errors';
export type { ErrorDetails } from '../base/errors';
export type { Logger } from '../log/log';
export type { BackfillProgress, HistoryEntry, MigrationState, MigrationStatus, TenantResult } from '../context/status';
export { backfill } from '../features/backfill/define';
export type { BackfillOptions, Batch } from '../features/backfill/options';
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
  const { migrations = [], tenants } = await runCommand('status', options);
  const namesIn = (...states: string[]): string[] =>
    migrations.filter(({ state }) => states.includes(state)).map(({ name }) => name);
  return {
    migrations,
    applied: namesIn('applied', 'changed', 'missing'),
    pending: tenants ? inAny(tenants, 'pending') : namesIn('pending'),
    halfApplied: tenants ? inAny(tenants, 'halfApplied') : namesIn('half-applied'),
    ...(tenants && { tenants }),
  };
}

/** Reads what was applied, undone, resolved and failed, oldest first. With tenants, it gives one tenant's after another's. */
export async function history(options: HistoryOptions = {}): Promise<HistoryEntry[]> {
  return (await runCommand('history', options)).history!;
}

function inAny(tenants: TenantResult[], list: 'pending' | 'halfApplied'): string[] {
  return [...new Set(tenants.flatMap((tenant) => tenant[list] ?? []))].sort();
}

function resultOf({ applied, reverted, planned, seeded, deferred, tenants }: Outcome): RunResult {
  return {
    applied,
    reverted,
    ...(planned && { planned }),
    ...(seeded && { seeded }),
    ...(deferred && { deferred }),
    ...(tenants && { tenants }),
  };
}

async function runCommand(command: string, options: Options): Promise<Outcome> {
  const { logger, signal, cwd, ...given } = checkOptions(options);
  const hasCwd = cwd !== undefined;
  const secrets = new Secrets();
  const stop = new Stop();
  const outcome: Outcome = { applied: [], reverted: [] };
  const onAbort = (): void => stop.request('SIGTERM');
  const stopWatching = watchHostProcess(stop);
  signal?.addEventListener('abort', onAbort);
  try {
    const surroundings = { cwd: resolve(cwd ?? '.'), variables: process.env, readsCommandVariables: false };
    const settings = await readSettings({ words: [command], flags: flagsOf(given) }, surroundings, secrets);
    if (signal?.aborted) onAbort();
    const readable = logger === console ? readableConsole(settings) : undefined;
    const run = {
      id: randomUUID(),
      settings,
      log: withLibraryRemedies(createLog(readable ?? logger ?? SILENT, secrets, Boolean(logger)), hasCwd),
      secrets,
      stop,
      outcome,
    };
    announce(run);
    await execute(run).finally(() => readable?.flush());
    return outcome;
  } catch (thrown) {
    const error = presentable(thrown, secrets);
    // Any other message may quote a migration's own words, which must stay as they are.
    if (error instanceof InputError) error.message = forLibrary(error.message, hasCwd);
    for (const failure of [error, ...(outcome.tenants ?? [])]) failure.remedy &&= forLibrary(failure.remedy, hasCwd);
    const { applied, reverted, tenants } = outcome;
    throw Object.assign(error, { applied, reverted, ...(tenants && { tenants }) });
  } finally {
    signal?.removeEventListener('abort', onAbort);
    stopWatching();
  }
}

import { failOnIdleLoop, failOnStray } from '../api/strays';
import { MigrationFailedError, type StopSignal } from '../base/errors';
import { v8Flags } from '../base/v8-flags';
import type { Stop } from '../context/stop';
import type { Level } from '../log/log';
import { captureOutput } from './capture';

/** The command or the tenants' worker, to which the guards pass signals, stray errors and captured output. */
export interface Guarded {
  readonly stop: Stop;
  signal(signal: StopSignal): void;
  print(level: Level, text: string): void;
}

/**
 * Keeps a migration or a config file from ending the process, or from writing past the log. Signals, uncaught errors,
 * an empty event loop and `process.exit` stop the run in order, and what is printed becomes log events.
 */
export function guardProcess(guarded: Guarded): void {
  for (const signal of ['SIGINT', 'SIGTERM'] as const) process.on(signal, () => guarded.signal(signal));
  process.on('unhandledRejection', (error) => failOnStray(guarded.stop, error));
  process.on('uncaughtException', (error) => failOnStray(guarded.stop, error));
  process.on('beforeExit', () => failOnIdleLoop(guarded.stop));
  process.exit = (code) => {
    const error = new MigrationFailedError(
      `It called process.exit(${code ?? ''}).`,
      'Return, or throw an error, instead.',
    );
    guarded.stop.cancel(error);
    throw error;
  };
  captureOutput((level, text) => guarded.print(level, text));
  v8Flags.areAllowed = true;
}

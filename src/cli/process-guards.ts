import { failOnIdleLoop, failOnStray } from '../api/strays';
import { MigrationFailedError, type StopSignal } from '../base/errors';
import { v8Flags } from '../base/v8-flags';
import type { Stop } from '../context/stop';
import type { Level } from '../log/log';
import { captureOutput } from './capture';

/** What the process is working on. */
export interface Guarded {
  readonly stop: Stop;
  signal(signal: StopSignal): void;
  print(level: Level, text: string): void;
}

/** Closes every way in which other code could end the process, or write to it, behind our back. */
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

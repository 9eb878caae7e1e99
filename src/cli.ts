#!/usr/bin/env node
import { MigrationFailedError } from './base/errors';
import { v8Flags } from './base/v8-flags';
import { captureOutput } from './cli/capture';
import { Command } from './cli/command';
import { stdout } from './cli/output';
import { failOnIdleLoop, failOnStray } from './api/strays';

const exitProcess = process.exit.bind(process);
const command = new Command(process.argv.slice(2), stdout());
const { stop } = command;

// These close every way in which other code could end the process, or write to it, behind our back.
for (const signal of ['SIGINT', 'SIGTERM'] as const) process.on(signal, () => command.signal(signal));
process.on('unhandledRejection', (error) => failOnStray(stop, error));
process.on('uncaughtException', (error) => failOnStray(stop, error));
process.on('beforeExit', () => failOnIdleLoop(stop));
process.exit = (code) => {
  const error = new MigrationFailedError(
    `It called process.exit(${code ?? ''}).`,
    'Return, or throw an error, instead.',
  );
  stop.cancel(error);
  throw error;
};
captureOutput((level, text) => command.print(level, text));

v8Flags.areAllowed = true;
process.exitCode = 1;
void command.run().then((exitCode) => {
  // Added last, so that no exit handler of a migration's has the final word.
  process.on('exit', () => (process.exitCode = exitCode));
  // Not left to the event loop: a migration may have left a timer or a pool open.
  exitProcess(exitCode);
});

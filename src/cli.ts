#!/usr/bin/env node
import { Command } from './cli/command';
import { stdout } from './cli/output';
import { guardProcess } from './cli/process-guards';

const exitProcess = process.exit.bind(process);
const command = new Command(process.argv.slice(2), stdout());

guardProcess(command);
process.exitCode = 1;
void command.run().then((exitCode) => {
  // Added last, so that no exit handler of a migration's has the final word.
  process.on('exit', () => (process.exitCode = exitCode));
  // Not left to the event loop: a migration may have left a timer or a pool open.
  exitProcess(exitCode);
});

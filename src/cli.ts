#!/usr/bin/env node
import { Command } from './cli/command';
import { stdout } from './cli/output';
import { guardProcess } from './cli/process-guards';

const exitProcess = process.exit.bind(process);
const command = new Command(process.argv.slice(2), stdout());

guardProcess(command);
process.exitCode = 1;
void command.run().then((exitCode) => {
  // This handler is added last, so that an exit handler which a migration has added cannot change the exit code.
  process.on('exit', () => (process.exitCode = exitCode));
  // The process exits explicitly, since a timer or a pool that a migration has left open would keep it alive.
  exitProcess(exitCode);
});

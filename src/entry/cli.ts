import { randomUUID } from 'node:crypto';
import { announce, execute, presentable } from './execute';
import { InputError, type LockstepError, MigrationFailedError } from '../base/errors';
import type { Level } from '../log/log';
import { Secrets } from '../log/secrets';
import type { Outcome } from '../context/run';
import { Stop } from '../context/stop';
import { type Invocation, parseArguments } from '../settings/arguments';
import { unquote } from '../settings/environment';
import { readSettings } from '../settings/settings';
import { version } from '../base/version';
import { captureOutput } from './capture';
import { openOutput, type Output, stdout } from './output';
import { failOnIdleLoop, failOnStray } from './strays';

const exitProcess = process.exit.bind(process);
const id = randomUUID();
const secrets = new Secrets();
const stop = new Stop();
const outcome: Outcome = { applied: [], reverted: [] };
/** What a config file printed while it loaded. It waits, so that the first line can name the target. */
const printedEarly: [Level, string][] = [];
let output: Output | undefined;

async function main(): Promise<void> {
  const invocation = parseArguments(process.argv.slice(2));
  const text = await plainAnswer(invocation);
  if (text) {
    stdout().write(text);
    exitProcess(0);
  }

  guardProcess();
  const surroundings = { cwd: process.cwd(), variables: process.env, readsCommandVariables: true };
  const settings = await stop.unlessRequested(readSettings(invocation, surroundings, secrets));
  if (!settings) return failWhileReadingSettings();

  output = openOutput(id, secrets, settings);
  const run = { id, settings, log: output.log, secrets, stop, outcome };
  announce(run);
  for (const [level, line] of printedEarly) run.log[level]('console', line);
  await execute(run);
}

/** `help` and `version` are for people, and need no settings. */
async function plainAnswer({ words }: Invocation): Promise<string | undefined> {
  const [command = '', topic] = words.length ? words : unquote(process.env.MIGRATE_COMMAND ?? '').split(/\s+/);
  if (command === 'version') return `${version}\n`;
  if (!/^help(?::|$)/.test(command)) return undefined;
  return (await import('../commands/help')).helpText(command.slice('help:'.length) || topic);
}

/** Closes every way in which other code could end the process, or write to it, behind our back. */
function guardProcess(): void {
  for (const signal of ['SIGINT', 'SIGTERM'] as const) {
    process.on(signal, () => {
      output?.log.warn(
        'stopping',
        `Got ${signal}: starting nothing new. A running migration is cancelled after the grace period, or on a second signal`,
        { signal },
      );
      stop.request(signal);
    });
  }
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
  captureOutput((level, text) => (output ? output.log[level]('console', text) : printedEarly.push([level, text])));
}

function failWhileReadingSettings(): void {
  try {
    stop.throwIfRequested();
  } catch (thrown) {
    const error = presentable(thrown, secrets);
    throw error.exitCode === 1 ? new InputError(`A config file failed to load. ${error.message}`, error.remedy) : error;
  }
}

function finish(error?: LockstepError): void {
  const askedFormat =
    /--log-format[= ](json|pretty)/.exec(process.argv.join(' '))?.[1] ??
    process.env.LOG_FORMAT?.match(/json|pretty/i)?.[0];
  output ??= openOutput(id, secrets, { logLevel: 'info', logFormat: askedFormat?.toLowerCase() });
  output.finish(outcome, error);
  const exitCode = error?.exitCode ?? 0;
  // Added last, so that no exit handler of a migration's has the final word.
  process.on('exit', () => (process.exitCode = exitCode));
  // Not left to the event loop: a migration may have left a timer or a pool open.
  exitProcess(exitCode);
}

process.exitCode = 1;
main().then(
  () => finish(),
  (error) => finish(presentable(error, secrets)),
);

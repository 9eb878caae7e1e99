import { randomUUID } from 'node:crypto';
import { announce, execute, presentable } from '../api/dispatch';
import { InputError, type LockstepError, type StopSignal } from '../base/errors';
import type { Level } from '../log/log';
import { Secrets } from '../log/secrets';
import type { Outcome } from '../context/run';
import { Stop } from '../context/stop';
import { type Invocation, parseArguments } from '../config/arguments';
import { unquote } from '../config/environment';
import { readSettings } from '../config/settings';
import { version } from '../base/version';
import { type Destination, openOutput, type Output } from './output';

/**
 * One run of the command, from its arguments to its exit code. The caller listens for signals, and ends the process.
 */
export class Command {
  readonly stop = new Stop();
  private readonly id = randomUUID();
  private readonly secrets = new Secrets();
  private readonly outcome: Outcome = { applied: [], reverted: [] };
  /** What a config file printed while it loaded. It is held back, so that the log's first line can name the target. */
  private readonly printedEarly: [Level, string][] = [];
  private output?: Output;

  constructor(
    private readonly argv: string[],
    private readonly destination: Destination,
  ) {}

  /** Gives the exit code. */
  async run(): Promise<number> {
    try {
      const invocation = parseArguments(this.argv);
      const text = await plainAnswer(invocation);
      if (text) {
        this.destination.write(text);
        return 0;
      }
      await this.carryOut(invocation);
    } catch (error) {
      return this.finish(presentable(error, this.secrets));
    }
    return this.finish();
  }

  signal(signal: StopSignal): void {
    this.output?.log.warn(
      'stopping',
      `Got ${signal}: starting nothing new. A running migration is cancelled after the grace period, or on a second signal`,
      { signal },
    );
    this.stop.request(signal);
  }

  /** Logs what a migration or a config file has printed. */
  print(level: Level, text: string): void {
    if (this.output) this.output.log[level]('console', text);
    else this.printedEarly.push([level, text]);
  }

  private async carryOut(invocation: Invocation): Promise<void> {
    const { id, secrets, stop, outcome } = this;
    const surroundings = { cwd: process.cwd(), variables: process.env, readsCommandVariables: true };
    const settings = await stop.unlessRequested(readSettings(invocation, surroundings, secrets));
    if (!settings) return this.failWhileReadingSettings();

    this.output = openOutput(this.destination, id, secrets, settings);
    const { destination } = this;
    const { readLine } = destination;
    const ask = readLine && ((question: string) => (destination.write(question), readLine()));
    const run = {
      id,
      settings,
      log: this.output.log,
      secrets,
      stop,
      outcome,
      ask,
      showProgress: this.output.showProgress,
    };
    announce(run);
    for (const [level, line] of this.printedEarly) this.print(level, line);
    await execute(run);
  }

  private failWhileReadingSettings(): void {
    try {
      this.stop.throwIfRequested();
    } catch (thrown) {
      const error = presentable(thrown, this.secrets);
      throw error.exitCode === 1
        ? new InputError(`A config file failed to load. ${error.message}`, error.remedy)
        : error;
    }
  }

  private finish(error?: LockstepError): number {
    const askedFormat =
      /--log-format[= ](json|pretty)/.exec(this.argv.join(' '))?.[1] ??
      process.env.LOG_FORMAT?.match(/json|pretty/i)?.[0];
    const looks = { logLevel: 'info', logFormat: askedFormat?.toLowerCase() };
    this.output ??= openOutput(this.destination, this.id, this.secrets, looks);
    this.output.finish(this.outcome, error);
    return error?.exitCode ?? 0;
  }
}

/** `help` and `version` are for people, and need no settings. */
async function plainAnswer({ words }: Invocation): Promise<string | undefined> {
  const [command = '', topic] = words.length ? words : unquote(process.env.MIGRATE_COMMAND ?? '').split(/\s+/);
  if (command === 'version') return `${version}\n`;
  if (!/^help(?::|$)/.test(command)) return undefined;
  return (await import('../commands/help')).helpText(command.slice('help:'.length) || topic);
}

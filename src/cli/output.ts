import { writeFileSync } from 'node:fs';
import { isatty } from 'node:tty';
import pino from 'pino';
import type { LockstepError } from '../base/errors';
import { count, createLog, formatDuration, type Level, type Log } from '../log/log';
import type { Line } from '../log/line';
import { PrettyPrinter } from '../log/pretty';
import type { Secrets } from '../log/secrets';
import type { Outcome } from '../context/run';

const STDIN = 0;
const STDOUT = 1;
const TERMINATION_LOG = '/dev/termination-log';
// Kubernetes reads no more than this.
const TERMINATION_LOG_BYTES = 4096;

interface Looks {
  logLevel: string;
  logFormat?: string;
  all?: boolean;
}

export interface Output {
  log: Log;
  /** Draws a progress line. It is set only for pretty output on a terminal. */
  showProgress?: (line: string) => void;
  /** Logs the error, if there is one, and the summary. Both are written whatever the log level is. */
  finish(outcome: Outcome, error?: LockstepError): void;
}

export interface Destination {
  write(text: string): void;
  isTerminal: boolean;
  /** Reads a line that the user types. It is set only if stdin and stdout are both terminals. */
  readLine?: () => Promise<string | undefined>;
}

/** Writes are synchronous, so that no output is lost at exit, even if the reader of a pipe is slow. */
export function stdout(): Destination {
  const stream = pino.destination({ fd: STDOUT, sync: true });
  const isTerminal = isatty(STDOUT);
  return {
    write: (text) => stream.write(text),
    isTerminal,
    readLine: isTerminal && isatty(STDIN) ? lineReader() : undefined,
  };
}

/** readline gets no output stream, so it leaves the terminal out of raw mode, and Ctrl-C still sends SIGINT. */
function lineReader(): () => Promise<string | undefined> {
  let lines: AsyncIterator<string, undefined> | undefined;
  return async () => {
    lines ??= (await import('node:readline')).createInterface({ input: process.stdin })[Symbol.asyncIterator]();
    return (await lines.next()).value;
  };
}

export function openOutput(
  destination: Destination,
  runId: string,
  secrets: Secrets,
  { logLevel: level, logFormat: format, all }: Looks,
): Output {
  const { isTerminal } = destination;
  const isPretty = format ? format === 'pretty' : isTerminal;
  const printer = new PrettyPrinter({
    isColoured: isTerminal && !process.env.NO_COLOR,
    isUnfolded: all,
    cwd: process.cwd(),
  });
  const render = isPretty ? (json: string) => printer.print(JSON.parse(json) as Line) : String;
  let showsProgress = false;
  const showProgress = (line: string): void => {
    // The escape erases the terminal's current line.
    if (line || showsProgress) destination.write(`\r\x1b[K${line}`);
    showsProgress = line !== '';
  };
  const write = (line: string): void => {
    showProgress('');
    destination.write(render(line));
  };
  const logger = pino(
    {
      level,
      base: { runId },
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
    },
    { write },
  );
  const log = createLog(logger, secrets, logger.isLevelEnabled('debug'));

  function finish(
    { headline, migrations, history: _, tenants: _each, tenantCounts: tenants, ...lists }: Outcome,
    error?: LockstepError,
  ): void {
    logger.level = 'info';
    const exitCode = error?.exitCode ?? 0;
    const pending = migrations?.filter(({ state }) => state === 'pending').map(({ name }) => name);
    const durationMs = Math.round(performance.now());
    const done = describe(lists);
    const message = error
      ? `Failed with exit code ${exitCode}${done && !tenants ? `. ${done} before that` : ''}`
      : (headline ?? (done ? `${done} in ${formatDuration(durationMs)}` : 'Nothing to do'));
    const failure = error && { migration: error.details.migration, error: error.message };
    const summaryLevel: Level = error ? 'error' : 'info';

    if (error) log.error('error', error.message, { exitCode, ...error.details, remedy: error.remedy });
    const caveat = lists.legacyOptions ? ', with old options applied as meant (MIGRATE_LEGACY_OPTIONS)' : '';
    const later =
      lists.deferred && !error ? `. Left until after the rollout: ${count(lists.deferred.length, 'migration')}` : '';
    log[summaryLevel]('summary', message + caveat + later, {
      exitCode,
      ...lists,
      tenants,
      pending,
      durationMs,
      ...failure,
    });
    logger.level = 'silent';
    if (error) {
      writeTerminationLog({
        event: 'summary',
        runId,
        exitCode,
        ...failure,
        remedy: secrets.redact(error.remedy),
        ...lists,
      });
    }
  }
  return { log, finish, ...(isPretty && isTerminal && logger.isLevelEnabled('info') && { showProgress }) };
}

function describe({ applied, reverted }: Outcome): string {
  if (reverted.length) return `Reverted ${count(reverted.length, 'migration')}`;
  return applied.length ? `Applied ${count(applied.length, 'migration')}` : '';
}

/**
 * Writes the summary where `kubectl describe` shows it. If it is too long, its strings are shortened and its lists keep
 * only their last items, so that it stays valid JSON.
 */
function writeTerminationLog(summary: object): void {
  const cutTo = (length: number): string =>
    JSON.stringify(summary, (_, value: unknown) => {
      if (Array.isArray(value)) return value.slice(-Math.ceil(length / 100)) as unknown[];
      return typeof value === 'string' ? value.slice(0, length) : value;
    });
  const text = [100_000, 1000, 200].map(cutTo).find((json) => Buffer.byteLength(json) <= TERMINATION_LOG_BYTES);
  try {
    // "r+" never creates the file.
    writeFileSync(TERMINATION_LOG, text ?? '', { flag: 'r+' });
  } catch {
    // Outside Kubernetes the file does not exist.
  }
}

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
  /** Only on a terminal. */
  showProgress?: (line: string) => void;
  /** The error, if any, and the summary. Both get out at any log level. */
  finish(outcome: Outcome, error?: LockstepError): void;
}

export interface Destination {
  write(text: string): void;
  isTerminal: boolean;
  /** Where the input is a terminal too. */
  readLine?: () => Promise<string | undefined>;
}

/** Synchronous, so that nothing is lost at exit, however slow the pipe. */
export function stdout(): Destination {
  const stream = pino.destination({ fd: STDOUT, sync: true });
  const isTerminal = isatty(STDOUT);
  return {
    write: (text) => stream.write(text),
    isTerminal,
    readLine: isTerminal && isatty(STDIN) ? lineReader() : undefined,
  };
}

/** The terminal keeps its own editing, so Ctrl-C stays a signal. */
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

/** For `kubectl describe`. It stays valid JSON: a summary that is too long keeps the ends of its lists. */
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
    // Not in Kubernetes.
  }
}

import { timeLimits } from '../base/time-limits';
import type { Secrets } from './secrets';

export type Level = 'debug' | 'info' | 'warn' | 'error';
export type Fields = Record<string, unknown>;

/** Where events go: pino's shape, which `console` has too. */
export type Logger = Record<Level, (fields: Fields, message: string) => void>;

export type Log = Record<Level, (event: string, message: string, fields?: Fields) => void> & {
  /** Whether every statement is to be logged. */
  showsSql: boolean;
};

/** All events go through the log that this creates, so that none can bypass the redaction of secrets. */
export function createLog(logger: Logger, secrets: Secrets, showsSql: boolean): Log {
  const at =
    (level: Level) =>
    (event: string, message: string, fields: Fields = {}): void =>
      logger[level]({ event, ...secrets.redactFields(fields) }, secrets.redact(message));
  return { debug: at('debug'), info: at('info'), warn: at('warn'), error: at('error'), showsSql };
}

/** Reports every 10 s for as long as the work goes on. */
export async function withProgress<T>(log: Log, doing: () => string, fields: Fields, work: Promise<T>): Promise<T> {
  const started = Date.now();
  const timer = setInterval(() => {
    const elapsedMs = Date.now() - started;
    log.info('progress', `Still ${doing()} (${formatDuration(elapsedMs)})`, { ...fields, elapsedMs });
  }, timeLimits.progressEvery).unref();
  try {
    return await work;
  } finally {
    clearInterval(timer);
  }
}

export function formatDuration(ms: number): string {
  return ms < 1000 ? `${Math.round(ms)} ms` : `${Number((ms / 1000).toFixed(1))} s`;
}

/** Shortens an ISO time to the minute, as in "2026-01-05 09:00". It stays in UTC. */
export function formatTime(time: string): string {
  return time.replace(/T(.{5}).*/, ' $1');
}

export function count(number: number, noun: string): string {
  return `${number} ${noun}${number === 1 ? '' : 's'}`;
}

export function listSome(names: string[]): string {
  const shown = names.slice(0, 5).join(', ');
  return names.length > 5 ? `${shown} and ${names.length - 5} more` : shown;
}

/** Quotes a word for the shell if it needs that, so that a suggested command can be copied as it is. */
export function shellWord(word: string): string {
  return /^[\w./:@=+-]+$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`;
}

import { withSourceLines } from './source-maps';

/**
 * What the database said about a failure. Only the fields in REPORTED_FIELDS are copied, since a driver's error can
 * also hold the login.
 */
export type DatabaseReport = Record<string, string | number>;

export interface ErrorDetails {
  migration?: string;
  durationMs?: number;
  statement?: string;
  /** For a half-applied migration, the statements that changed something and had committed. */
  committed?: string[];
  database?: DatabaseReport;
  /** Where the migration's own code failed. */
  stack?: string;
}

/** A failure with its exit code and what to do about it. */
export abstract class LockstepError extends Error {
  abstract readonly exitCode: number;
  /** What the run had finished before it failed. */
  applied: string[] = [];
  reverted: string[] = [];
  /** For a run with tenants: how each has fared. */
  declare tenants?: { name: string; exitCode?: number; error?: string; remedy?: string }[];

  constructor(
    message: string,
    public remedy: string,
    public details: ErrorDetails = {},
  ) {
    super(message);
  }
}

/** A migration failed and left nothing behind. */
export class MigrationFailedError extends LockstepError {
  override readonly name = 'MigrationFailedError';
  readonly exitCode = 1;
}

/** A bad setting, argument, login or migration file. Nothing changed. */
export class InputError extends LockstepError {
  override readonly name = 'InputError';
  readonly exitCode = 2;
}

/** The database is unreachable, or the connection was lost. */
export class ConnectionError extends LockstepError {
  override readonly name = 'ConnectionError';
  readonly exitCode = 3;
}

/** Gave up waiting for the run lock or a table lock. Nothing is left behind. */
export class LockTimeoutError extends LockstepError {
  override readonly name = 'LockTimeoutError';
  readonly exitCode = 4;
}

/** History and files disagree. Nothing changed. */
export class HistoryMismatchError extends LockstepError {
  override readonly name = 'HistoryMismatchError';
  readonly exitCode = 5;
}

/** A migration is half-applied, and a person must resolve it. */
export class HalfAppliedError extends LockstepError {
  override readonly name = 'HalfAppliedError';
  readonly exitCode = 6;
}

export class PendingError extends LockstepError {
  override readonly name = 'PendingError';
  readonly exitCode = 7;
}

export type StopSignal = 'SIGINT' | 'SIGTERM';

/** Stopped on request, with nothing left behind. */
export class StoppedError extends LockstepError {
  override readonly name = 'StoppedError';
  readonly exitCode: number;

  constructor(signal: StopSignal) {
    super(`Stopped by ${signal}.`, 'Run it again to go on.');
    this.exitCode = signal === 'SIGINT' ? 130 : 143;
  }
}

/**
 * The error with which a file's queries are rejected once Lockstep has ended its attempt. The reason for ending it is
 * reported elsewhere.
 */
export class AttemptOverError extends Error {}

const REPORTED_FIELDS =
  'code errno sqlState severity message detail hint position where internalQuery schema table column dataType constraint';

/** A field of anything that was thrown. */
export function fieldOf(error: unknown, field: string): unknown {
  return (error as Record<string, unknown> | null | undefined)?.[field];
}

export function codeOf(error: unknown): string {
  const code = fieldOf(error, 'code');
  return typeof code === 'string' ? code : '';
}

/** MySQL's error number, such as 1062 for a duplicate key. */
export function errnoOf(error: unknown): number {
  return fieldOf(error, 'errno') as number;
}

/** Whether the error came from the database server, rather than from the network or a driver. */
export function isServerError(error: unknown): boolean {
  return Boolean(fieldOf(error, 'severity') ?? fieldOf(error, 'sqlState'));
}

/** The driver's error inside one of Sequelize's. */
export function driverErrorOf(error: unknown): unknown {
  return fieldOf(error, 'original') ?? error;
}

/**
 * A message for anything that was thrown. It is never empty, although the `message` of some of Sequelize's errors and
 * of Node's AggregateError is.
 */
export function messageOf(error: unknown): string {
  // Sequelize calls a duplicate key "Validation error"; the driver's message says more.
  const messages = [driverErrorOf(error), error].map((source) => fieldOf(source, 'message'));
  const parts = fieldOf(error, 'errors');
  const said = messages.find((message) => typeof message === 'string' && message.trim()) as string | undefined;
  const listed = Array.isArray(parts) ? [...new Set(parts.map(messageOf))].join('; ') : '';
  const name = fieldOf(error, 'name') as string | undefined;
  if (said) return name === 'AggregateError' && listed && !said.includes(listed) ? `${said}: ${listed}` : said;
  if (name === 'SequelizeEmptyResultError') return 'A query with rejectOnEmpty found no row';
  return listed || codeOf(error) || String(name ?? error) || 'an empty error';
}

export function detailsOf(error: unknown): ErrorDetails {
  if (error instanceof LockstepError) return error.details;
  const cause = driverErrorOf(fieldOf(error, 'cause') ?? error);
  const details: ErrorDetails = {};
  const statement = fieldOf(cause, 'sql');
  if (typeof statement === 'string') details.statement = shorten(statement, 10_000);
  if (isServerError(cause)) {
    details.database = {};
    for (const field of REPORTED_FIELDS.split(' ')) {
      const value = fieldOf(cause, field);
      if (typeof value === 'string' || typeof value === 'number') details.database[field] = value;
    }
  }
  const frames = String(fieldOf(error, 'stack')).match(/^ +at .*/gm);
  if (frames) details.stack = withSourceLines(frames.join('\n'));
  return details;
}

export function shorten(text: string, length: number): string {
  if (text.length <= length) return text;
  // The text is cut at a space, since redaction would not recognise a secret that was cut in half. The ellipsis is
  // three ASCII dots, since the text may be stored in the journal of a LATIN1 database, which has no "…".
  return `${text.slice(0, Math.max(text.lastIndexOf(' ', length), 0))} ...`;
}

export function ignore(): undefined {
  return undefined;
}

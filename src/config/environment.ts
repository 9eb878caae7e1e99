import { statSync } from 'node:fs';
import { join } from 'node:path';
import { closest, distance } from 'fastest-levenshtein';
import { readText, unknownEncoding, UNREADABLE_CHARACTER } from '../migrations/text';
import { COMMAND_OPTIONS, OPTIONS } from './definitions';

export type Environment = Record<string, string | undefined>;

const OURS = /^(?:MIGRATE_|DB_|DATABASE_URL|LOG_|PG(?:SSLMODE|SSLROOTCERT|DATABASE|HOST|PORT|USER|PASSWORD)$)/;
// Kubernetes sets these for a Service named "migrate" or "migrate-something".
const SERVICE_LINK = /_(?:SERVICE_HOST|SERVICE_PORT\w*|PORT|PORT_\d+_\w+)$/;

/**
 * Picks out the variables that Lockstep reads, and strips blanks and quotes around their values. An empty variable
 * counts as unset.
 */
export function tidyEnvironment(environment: Environment): Environment {
  const tidy: Environment = {};
  for (const [name, value = ''] of Object.entries(environment)) {
    if (!OURS.test(name)) continue;
    // Blanks and quotes can be part of a password; a final line end never is.
    const meant = name.endsWith('PASSWORD') ? value.replace(/[\r\n]+$/, '') : unquote(value);
    if (meant) tidy[name] = meant;
  }
  return tidy;
}

/** `docker --env-file` leaves the quotes on a value. */
export function unquote(value: string): string {
  return value
    .trim()
    .replace(/^(["'])(.*)\1$/s, '$2')
    .trim();
}

export async function readDotenv(cwd: string): Promise<Environment> {
  const path = join(cwd, '.env');
  if (!statSync(path, { throwIfNoEntry: false })?.isFile()) return {};
  const { content, encoding } = readText(path);
  const values = (await import('dotenv')).parse(content);
  const isDamaged = Object.values(tidyEnvironment(values)).some((value) => value?.includes(UNREADABLE_CHARACTER));
  if (encoding === 'unknown' && isDamaged) throw unknownEncoding(path, content);
  return values;
}

export function likelyName(name: string, known: string[]): string | undefined {
  const letters = (word: string): string => [...word].sort().join('');
  const shuffled = known.find((word) => letters(word) === letters(name));
  if (shuffled) return shuffled;
  const nearest = closest(name, known);
  return distance(name, nearest) <= Math.max(name.length < 4 ? 1 : 2, name.length / 5) && name.length > 1
    ? nearest
    : undefined;
}

/** The environment, filled in from .env. */
export function mergeVariables(
  environment: Environment,
  dotenv: Environment,
  withCommand: boolean,
  warnings: string[],
): Environment {
  const merged = { ...dotenv, ...environment };
  // The application's .env may well use these two names for a logger of its own.
  for (const option of [OPTIONS.logLevel, OPTIONS.logFormat]) {
    const value = environment[option.variable] ? undefined : dotenv[option.variable];
    if (!value || option.placeholder?.split('|').includes(value.toLowerCase())) continue;
    warnings.push(`${option.variable}=${value} in .env is not one of Lockstep's, and is ignored.`);
    delete merged[option.variable];
  }
  if (!withCommand) delete merged.MIGRATE_COMMAND;
  if (!withCommand) for (const { variable } of Object.values(COMMAND_OPTIONS)) delete merged[variable];
  warnings.push(...describeUnknownVariables(merged));
  return merged;
}

function describeUnknownVariables(environment: Environment): string[] {
  const known = ['MIGRATE_COMMAND', ...Object.values(OPTIONS).map(({ variable }) => variable)];
  return Object.keys(environment)
    .filter((name) => name.startsWith('MIGRATE_') && !known.includes(name) && !SERVICE_LINK.test(name))
    .map((name) => {
      const likely = likelyName(name, known) ?? known.find((variable) => name.startsWith(variable));
      return `${name} is not a setting, and is ignored.${likely ? ` Did you mean ${likely}?` : ''}`;
    });
}

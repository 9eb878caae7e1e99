import { InputError } from '../base/errors';
import type { Secrets } from '../log/secrets';

export interface ParsedUrl {
  scheme: string;
  user?: string;
  password?: string;
  host?: string;
  port?: string;
  database?: string;
  parameters: Record<string, string>;
}

// Not the URL class: it refuses libpq's postgres://user@/db?host=/socket, and its errors carry the password.
const URL_PARTS =
  /^([a-z][a-z\d+]*):\/\/(?:([^:/?#]*)(?::([^/?#]*))?@)?(?:\[([\da-f:.]+)\]|([^:/?#@,\s]*))(?::(\d*))?(?:\/([^?#@]*)(?:\?([^#]*))?|\?([^#@]*))?$/i;

export const UNEXPANDED = /\$[{(]\w+(?::?-[^}]*)?[})]|(?:^|[/@:])\$[A-Z][A-Z_]+\b/;

/** Registers all that could be the password, before anything can go wrong with the URL. */
export function hidePasswordOf(url: string | undefined, secrets: Secrets): void {
  for (const pattern of [/:\/\/[^:]*:(.*)@/s, /:\/\/[^:]*:([^/?#]*)@/, /[?&]password=([^&]*)/]) {
    const password = pattern.exec(url ?? '')?.[1];
    secrets.add(password);
    secrets.add(password && decode(password));
  }
}

export function parseUrl(url: string, source: string): ParsedUrl {
  const match = URL_PARTS.exec(url);
  const parts = match?.slice(1).map((part: string | undefined) => (part ? decode(part) : undefined));
  // A password may really have such a part.
  const isUnexpanded = UNEXPANDED.test(match ? url.replace(`:${match[3]}@`, '') : url);
  if (!match || !parts || parts.slice(0, 7).includes(null) || isUnexpanded) {
    if (/^sqlite:/i.test(url)) return { scheme: 'sqlite', parameters: {} };
    const why = isUnexpanded ? 'it holds a variable that nothing expanded' : 'it is not a database URL';
    throw new InputError(
      `Cannot use ${source}: ${why}. It is not shown, as it may hold a password.`,
      isUnexpanded
        ? 'Write the value out: Lockstep expands no variable, not in .env either.'
        : 'Write it as postgres://user@host:5432/database or mysql://…, with one host, and percent-encode ' +
            'any / ? # % in the password (%2F %3F %23 %25).',
    );
  }
  const [scheme = '', user, password, ipv6, host, port, database] = parts as (string | undefined)[];
  // In libpq's URLs a plus sign is no blank.
  const query = new URLSearchParams((match[8] ?? match[9])?.replaceAll('+', '%2B'));
  return { scheme, user, password, host: ipv6 ?? host, port, database, parameters: Object.fromEntries(query) };
}

function decode(text: string): string | null {
  try {
    return decodeURIComponent(text);
  } catch {
    return null;
  }
}

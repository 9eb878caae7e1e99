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

// URLs are parsed by this pattern, since Node's URL class refuses libpq's postgres://user@/db?host=/socket, and its
// errors carry the password.
const URL_PARTS =
  /^([a-z][a-z\d+]*):\/\/(?:([^:/?#]*)(?::([^/?#]*))?@)?(?:\[([\da-f:.]+)\]|([^:/?#@,\s]*))(?::(\d*))?(?:\/([^?#@]*)(?:\?([^#]*))?|\?([^#@]*))?$/i;

export const UNEXPANDED = /\$[{(]\w+(?::?-[^}]*)?[})]|(?:^|[/@:])\$[A-Z][A-Z_]+\b/;

/**
 * Registers as a secret every part of a URL that could be its password. This needs no valid URL, so that it can be done
 * before any error about the URL is reported.
 */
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
  // The password is left out of the search for an unexpanded variable, since it may really contain text such as ${x}.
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
  // URLSearchParams reads a plus sign as a space, but libpq does not.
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

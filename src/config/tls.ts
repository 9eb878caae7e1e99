import { resolve } from 'node:path';
import type { Dialect } from '../base/dialect';
import { InputError } from '../base/errors';
import { readText } from '../migrations/text';

/** libpq's modes, weakest first. */
const MODES = ['disable', 'allow', 'prefer', 'require', 'verify-ca', 'verify-full'] as const;
export type TlsMode = (typeof MODES)[number];

// The names that MySQL and pg have for those modes.
const SYNONYMS: Record<string, TlsMode> = {
  disabled: 'disable',
  false: 'disable',
  0: 'disable',
  preferred: 'prefer',
  required: 'require',
  'no-verify': 'require',
  'verify-identity': 'verify-full',
  true: 'verify-full',
  1: 'verify-full',
};

export interface Tls {
  mode: TlsMode;
  ca?: string;
  cert?: string;
  key?: string;
  /** A config file's `dialectOptions.ssl`, which goes to the driver as it is. */
  given?: unknown;
  /** The login must be bound to the TLS session. */
  bindsChannel?: boolean;
}

/** What one source asks for. */
export interface TlsRequest {
  modes: (string | undefined)[];
  caFile?: string;
  certFile?: string;
  keyFile?: string;
  given?: unknown;
  bindsChannel?: boolean;
}

interface DriverSsl extends Pick<Tls, 'ca' | 'cert' | 'key'> {
  rejectUnauthorized?: boolean;
  checkServerIdentity?: unknown;
  verifyIdentity?: boolean;
}

/**
 * The TLS mode to which a driver's `ssl` option amounts. mysql2 checks the host name only if `verifyIdentity` is set.
 */
function modeOfGiven(given: unknown, dialect: Dialect): TlsMode {
  const { rejectUnauthorized, checkServerIdentity, verifyIdentity } = given as DriverSsl;
  if (rejectUnauthorized === false) return 'require';
  return (dialect === 'mysql' ? verifyIdentity : !checkServerIdentity) ? 'verify-full' : 'verify-ca';
}

/**
 * Merges the TLS requests of all the sources that are about this server. If their modes differ, the strictest wins. The
 * CA, the certificate and the key each come from the first source that names one.
 */
export function resolveTls(requests: Partial<TlsRequest>[], dialect: Dialect, cwd: string, isPartial?: 'partial'): Tls {
  const first = <K extends keyof TlsRequest>(key: K): TlsRequest[K] | undefined =>
    requests.find((request) => request[key])?.[key];
  const [caFile, bindsChannel] = [first('caFile'), first('bindsChannel')];
  const rank = (mode: TlsMode): number => MODES.indexOf(mode);
  const strength = (option: unknown): number =>
    rank(modeOfGiven(option, dialect)) * 2 + Number(Boolean((option as DriverSsl).ca));
  const [given] = requests.flatMap((request) => request.given || []).sort((a, b) => strength(b) - strength(a));
  const asked = requests.flatMap(({ modes = [] }) => modes.filter((mode) => mode !== undefined).map(parseMode));
  const givenMode = given ? modeOfGiven(given, dialect) : undefined;
  if (givenMode && !caFile && !first('certFile') && asked.every((mode) => rank(mode) <= rank(givenMode))) {
    return { mode: 'require', given, bindsChannel };
  }

  const read = (file: string | undefined): string | undefined => (file ? readPem(resolve(cwd, file)) : undefined);
  const inline = typeof given === 'object' ? (given as DriverSsl) : {};
  const ca = caFile === 'system' ? undefined : read(caFile);
  if (givenMode) asked.push(givenMode);
  // Naming a CA implies that the server is to be verified, unless the same source also names a mode.
  if (requests.some((request) => request.caFile && !request.modes?.some(Boolean))) {
    asked.push(ca ? 'verify-ca' : 'verify-full');
  }
  const isOff = requests.some((request) => request.given === false);
  const tls: Tls = {
    mode: MODES.findLast((mode) => asked.includes(mode)) ?? (isOff ? 'disable' : 'prefer'),
    ca: ca ?? inline.ca,
    cert: read(first('certFile')) ?? inline.cert,
    key: read(first('keyFile')) ?? inline.key,
    bindsChannel,
  };
  if (isPartial) return tls;
  if (tls.mode === 'verify-ca' && !tls.ca) {
    throw new InputError(
      'The TLS mode verify-ca needs a CA.',
      'Set DB_SSL_CA_FILE, or use verify-full with a public CA.',
    );
  }
  if (!tls.cert !== !tls.key) {
    throw new InputError(
      'A client certificate and its key go together.',
      'Set both DB_SSL_CERT_FILE and DB_SSL_KEY_FILE.',
    );
  }
  return tls;
}

function parseMode(text: string): TlsMode {
  const word = text.toLowerCase().replace('_', '-');
  const mode = Object.hasOwn(SYNONYMS, word) ? SYNONYMS[word] : MODES.find((mode) => mode === word);
  if (mode) return mode;
  throw new InputError(`"${text}" is not a TLS mode.`, `Set DB_SSL_MODE or sslmode to one of: ${MODES.join(', ')}.`);
}

function readPem(path: string): string {
  // The files that mysqld makes end in a zero byte.
  const text = readText(path).content.replaceAll('\0', '');
  if (text.includes('-----BEGIN ')) return text;
  throw new InputError(`${path} is not a PEM file.`, 'Give the certificate or key in PEM form (-----BEGIN …).');
}

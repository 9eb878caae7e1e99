import { resolve } from 'node:path';
import { InputError } from '../base/errors';
import { readExactText } from '../files/text';

/** libpq's modes, weakest first. */
const MODES = ['disable', 'allow', 'prefer', 'require', 'verify-ca', 'verify-full'] as const;
export type TlsMode = (typeof MODES)[number];

// MySQL's and pg's own words for them.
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
}

export interface TlsRequest {
  /** Every mode that was asked for. */
  modes: (string | undefined)[];
  caFile?: string;
  certFile?: string;
  keyFile?: string;
  given?: unknown;
}

export function resolveTls({ modes, caFile, certFile, keyFile, given }: TlsRequest, cwd: string): Tls {
  const asked = modes.filter((mode) => mode !== undefined).map(parseMode);
  // Where two places disagree, the stricter one wins: never a silent downgrade.
  const strictest = MODES.findLast((mode) => asked.includes(mode));
  if (given && !strictest?.startsWith('verify')) return { mode: 'require', given };

  const read = (file: string | undefined): string | undefined => (file ? readPem(resolve(cwd, file)) : undefined);
  const ca = caFile === 'system' ? undefined : read(caFile);
  const inline = typeof given === 'object' ? (given as Omit<Tls, 'mode'>) : {};
  const fallback = caFile === 'system' ? 'verify-full' : ca ? 'verify-ca' : given === false ? 'disable' : 'prefer';
  const tls: Tls = {
    mode: strictest ?? fallback,
    ca: ca ?? inline.ca,
    cert: read(certFile) ?? inline.cert,
    key: read(keyFile) ?? inline.key,
  };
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
  const mode = MODES.find((mode) => mode === word) ?? SYNONYMS[word];
  if (mode) return mode;
  throw new InputError(`"${text}" is not a TLS mode.`, `Set DB_SSL_MODE or sslmode to one of: ${MODES.join(', ')}.`);
}

function readPem(path: string): string {
  const text = readExactText(path);
  if (text.includes('-----BEGIN ')) return text;
  throw new InputError(`${path} is not a PEM file.`, 'Give the certificate or key in PEM form (-----BEGIN …).');
}

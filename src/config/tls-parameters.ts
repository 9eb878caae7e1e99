import { InputError } from '../base/errors';
import type { TlsRequest } from './tls';

const isOn = (value: string): boolean => /^(?:true|1|yes|on)$/i.test(value);
const mode = (value: string): Partial<TlsRequest> => ({ modes: [value] });
const modeIf = (name: string) => (value: string) => (isOn(value) ? mode(name) : {});

/** The TLS parameters that drivers and hosting providers put in a URL. The keys are in lower case, without - and _. */
const PARAMETERS: Record<string, (value: string) => Partial<TlsRequest>> = {
  sslmode: mode,
  ssl: (value) => (value.startsWith('{') ? { given: parseJson(value) } : mode(value)),
  sslrootcert: (caFile) => ({ caFile }),
  sslca: (caFile) => ({ caFile }),
  sslcert: (certFile) => ({ certFile }),
  sslkey: (keyFile) => ({ keyFile }),
  // Prisma and PlanetScale.
  sslaccept: (value) => mode({ strict: 'verify-full', accept_invalid_certs: 'require' }[value] ?? value),
  // Go.
  tls: (value) => mode(value === 'skip-verify' ? 'require' : value),
  // JDBC and Python.
  usessl: modeIf('require'),
  requiressl: modeIf('require'),
  verifyservercertificate: modeIf('verify-full'),
  sslverifycert: modeIf('verify-full'),
  sslverifyidentity: modeIf('verify-full'),
  rejectunauthorized: modeIf('verify-full'),
  // libpq. channel_binding=require and sslnegotiation=direct both need TLS.
  channelbinding: (value) => (value === 'require' ? { modes: ['require'], bindsChannel: true } : {}),
  sslnegotiation: (value) => (value === 'direct' ? mode('require') : {}),
  sslsni: () => ({}),
  sslcompression: () => ({}),
  uselibpqcompat: () => ({}),
};

const keyOf = (name: string): string => name.toLowerCase().replace(/[-_]/g, '');

export function isTlsParameter(name: string): boolean {
  return Object.hasOwn(PARAMETERS, keyOf(name)) || /ssl|tls|certificate/i.test(name);
}

/**
 * What a URL's parameters ask of TLS. An unknown TLS parameter is refused, since ignoring it could make the connection
 * less secure than the user asked for.
 */
export function tlsRequestsIn(parameters: Record<string, string>): Partial<TlsRequest>[] {
  const requests = Object.entries(parameters)
    .filter(([name, value]) => isTlsParameter(name) && value !== '')
    .map(([name, value]) => {
      if (Object.hasOwn(PARAMETERS, keyOf(name))) return PARAMETERS[keyOf(name)]!(value);
      throw new InputError(
        `The URL's parameter "${name}" is about TLS, and Lockstep does not know it.`,
        'Remove it, and say what you want with sslmode, sslrootcert, sslcert and sslkey.',
      );
    });
  // Prisma's sslcert is the server's CA.
  const isPrisma = 'sslaccept' in parameters && !requests.some(({ keyFile }) => keyFile);
  return isPrisma ? requests.map(({ certFile, ...rest }) => (certFile ? { caFile: certFile } : rest)) : requests;
}

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    throw new InputError("The URL's parameter ssl is not valid JSON.", 'Correct it, or use sslmode.');
  }
}

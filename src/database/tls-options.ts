import { codeOf, messageOf } from '../base/errors';
import type { Target } from '../config/target';

export interface TlsOptions {
  ca?: string | string[];
  cert?: string;
  key?: string;
  rejectUnauthorized: boolean;
  verifyIdentity: boolean;
}

export function isCertificateError(error: unknown): boolean {
  return (
    /CERT|UNABLE_TO_|SELF_SIGNED|INVALID_(?:CA|PURPOSE)/.test(codeOf(error)) ||
    /certificate|altnames/i.test(messageOf(error))
  );
}

/**
 * Connects with libpq's meaning of each mode.
 * @param isWrongChoice tells whether the server turned down the use of TLS, or the lack of it.
 */
export async function negotiateTls<T>(
  { tls, host, driverOptions }: Target,
  connect: (options?: TlsOptions) => Promise<T>,
  isWrongChoice: (error: unknown) => boolean,
): Promise<T> {
  const { mode, ca, cert, key } = tls;
  // A stream from the config is a tunnel with encryption of its own, so "prefer" adds no TLS to it.
  if (mode === 'disable' || host.startsWith('/') || (mode === 'prefer' && driverOptions.stream)) return connect();
  const verifies = mode.startsWith('verify') || ca !== undefined;
  // Where nothing is verified, an empty `ca` list spares Node the loading of its root certificates.
  const options = {
    ca: verifies ? ca : [],
    cert,
    key,
    rejectUnauthorized: verifies,
    verifyIdentity: mode === 'verify-full',
  };
  if (mode !== 'prefer' && mode !== 'allow') return connect(options);

  const [first, second] = mode === 'prefer' ? [options, undefined] : [undefined, options];
  try {
    return await connect(first);
  } catch (error) {
    if (!isWrongChoice(error) || isCertificateError(error)) throw error;
    return connect(second).catch((later: unknown) => {
      throw /does not support (?:SSL|secure)/.test(messageOf(later)) ? error : later;
    });
  }
}

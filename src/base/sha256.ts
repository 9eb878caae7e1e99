import { createHash, hash } from 'node:crypto';

/**
 * Returns the digest in hex. `crypto.hash` is faster, since it creates no Hash object, but needs Node 20.12 or later.
 */
export function sha256(data: string | Buffer): string {
  return typeof hash === 'function' ? hash('sha256', data) : createHash('sha256').update(data).digest('hex');
}

import type { Duplex } from 'node:stream';
import { InputError } from '../base/errors';
import type { Target } from '../config/target';

/** A socket, or whatever a tunnel gives in its place. */
export type Stream = Duplex & { bytesRead?: number; ref?(): unknown; unref?(): unknown };

/**
 * Makes a new stream with the config's `dialectOptions.stream` function, which Google's Cloud SQL connector uses.
 * @param driverConfig is the argument that pg or mysql2 would give that function.
 */
export function streamOf({ driverOptions: { stream } }: Target, driverConfig: object): Stream | undefined {
  if (typeof stream === 'function') return (stream as (config: object) => Stream)(driverConfig);
  if (!stream) return undefined;
  throw new InputError(
    'Lockstep cannot honour dialectOptions.stream, which is one stream, since it needs more than one connection.',
    'Give a function that makes a stream.',
  );
}

import { getActiveResourcesInfo } from 'node:process';

/**
 * Whether the event loop waits for nothing but pipes, terminals and at most `sockets` TCP sockets. The pool passes the
 * number of its running queries, to learn whether a timer or other I/O could still let a blocked migration go on.
 */
export function awaitsOnly(sockets: number): boolean {
  const awaited = getActiveResourcesInfo().filter((kind) => kind !== 'PipeWrap' && kind !== 'TTYWrap');
  return awaited.length <= sockets && awaited.every((kind) => kind === 'TCPSocketWrap');
}

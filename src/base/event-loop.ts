import { getActiveResourcesInfo } from 'node:process';

/** Whether the process has nothing to wait for but its pipes, and answers on so many sockets. */
export function awaitsOnly(sockets: number): boolean {
  const awaited = getActiveResourcesInfo().filter((kind) => kind !== 'PipeWrap' && kind !== 'TTYWrap');
  return awaited.length <= sockets && awaited.every((kind) => kind === 'TCPSocketWrap');
}

import { AttemptOverError, driverErrorOf, MigrationFailedError } from '../base/errors';
import type { Stop } from '../context/stop';

/** An error that no code of the file's handled fails the run, unless it is only the echo of our own abort. */
export function failOnStray(stop: Stop, error: unknown): void {
  if (!(driverErrorOf(error) instanceof AttemptOverError)) stop.cancel(error);
}

/** Node has nothing left to wait for, yet the run is not over. Left alone, it would exit 0. */
export function failOnIdleLoop(stop: Stop): void {
  stop.cancel(
    new MigrationFailedError(
      'Its promise never settles: nothing that it waits for is still running.',
      'Look for a promise that is never resolved, or a callback that is never called.',
    ),
  );
}

const guests = new Set<Stop>();

function onHostRejection(error: unknown): void {
  const owner = [...guests].find((stop) => stop.queryErrors.has(driverErrorOf(error) as object));
  if (owner) failOnStray(owner, error);
  // It is the application's, and merely by listening we have switched off Node's default of crashing.
  else if (process.listenerCount('unhandledRejection') === 1) throw error;
}

function onHostIdle(): void {
  guests.forEach(failOnIdleLoop);
}

/** For a run inside someone else's process: listens only while it lasts, and only for its own queries' errors. */
export function watchHostProcess(stop: Stop): () => void {
  if (guests.add(stop).size === 1) process.on('unhandledRejection', onHostRejection).on('beforeExit', onHostIdle);
  return () => {
    guests.delete(stop);
    if (guests.size === 0) process.off('unhandledRejection', onHostRejection).off('beforeExit', onHostIdle);
  };
}

import { AttemptOverError, driverErrorOf, MigrationFailedError } from '../base/errors';
import type { Stop } from '../context/stop';

/**
 * Fails the run on an error that nobody handled, such as that of a query which a migration did not await. An
 * AttemptOverError is ignored: it only follows from Lockstep's ending the attempt, whose cause is reported elsewhere.
 */
export function failOnStray(stop: Stop, error: unknown): void {
  if (!(driverErrorOf(error) instanceof AttemptOverError)) stop.cancel(error);
}

/**
 * Fails the run when the event loop is empty though the run is not over, as when a migration awaits a promise that
 * never settles. Otherwise Node would exit with code 0.
 */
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
  // The rejection is the application's own. Node crashes on one only if nobody listens for the event, so if ours is the
  // only listener, it throws to keep that behaviour.
  else if (process.listenerCount('unhandledRejection') === 1) throw error;
}

function onHostIdle(): void {
  guests.forEach(failOnIdleLoop);
}

/**
 * Watches for unhandled rejections and an empty event loop while the library runs in an application's process. Only a
 * rejection from one of the run's own queries fails the run. Returns a function that removes the listeners.
 */
export function watchHostProcess(stop: Stop): () => void {
  if (guests.add(stop).size === 1) process.on('unhandledRejection', onHostRejection).on('beforeExit', onHostIdle);
  return () => {
    guests.delete(stop);
    if (guests.size === 0) process.off('unhandledRejection', onHostRejection).off('beforeExit', onHostIdle);
  };
}

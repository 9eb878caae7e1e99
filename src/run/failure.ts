import type { Database } from '../database/database';
import type { Progress } from '../database/store';
import {
  ConnectionError,
  detailsOf,
  driverErrorOf,
  HalfAppliedError,
  LockstepError,
  messageOf,
  MigrationFailedError,
  StoppedError,
} from '../base/errors';
import { count } from '../log/log';
import { remedyForHalfApplied } from '../plan/checks';
import type { Attempt } from './attempt';
import { TableBusyError } from '../context/backoff';

/** The error for a failed attempt. `marked` is how far it got, where its mark stays. */
export function explainFailure(
  cause: unknown,
  { step, run, database: { engine } }: Attempt,
  marked?: Progress,
): LockstepError {
  const { name } = step.migration;
  const subject = step.direction === 'up' ? name : `The undo of ${name}`;
  const error = asLockstepError(cause, engine);
  const details = { ...error.details, migration: name };
  const why = error.message.replace(/\.?$/, '.');

  if (error instanceof ConnectionError) {
    const next = marked ? ' It is marked as half-applied, so the next run will ask for "lockstep resolve".' : '';
    return new ConnectionError(`${subject} was cut off. ${why}${next}`, error.remedy, details);
  }
  if (marked) {
    const unseen =
      step.script.reach === 'foreign'
        ? ` It ${step.script.because}, so it may have changed more than Lockstep saw.`
        : '';
    const advice = cause instanceof MigrationFailedError ? `${cause.remedy} ` : '';
    return new HalfAppliedError(
      `${subject} failed after ${count(marked.statements_done, 'statement')} and is half-applied: ${why}${unseen}`,
      advice + remedyForHalfApplied(name, run.settings),
      { statement: marked.last_statement ?? undefined, ...details },
    );
  }
  const verb = error instanceof StoppedError ? 'was cancelled' : 'failed';
  return Object.assign(error, { message: `${subject} ${verb} and left nothing behind: ${why}`, details });
}

function asLockstepError(cause: unknown, { work, main }: Database['engine']): LockstepError {
  if (cause instanceof LockstepError) return cause;
  if (work.isBusy(driverErrorOf(cause))) return new TableBusyError(main.blockers, detailsOf(cause).statement);
  return new MigrationFailedError(messageOf(cause), 'Correct the migration and run it again.', detailsOf(cause));
}

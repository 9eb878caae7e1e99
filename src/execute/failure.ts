import { turnedReadOnly } from '../database/connection';
import type { Progress } from '../history/journal';
import {
  ConnectionError,
  detailsOf,
  driverErrorOf,
  HalfAppliedError,
  InputError,
  LockstepError,
  messageOf,
  MigrationFailedError,
  StoppedError,
} from '../base/errors';
import { count } from '../log/log';
import { remedyForChangedUndo, remedyForHalfApplied } from '../history/checks';
import { TableBusyError } from '../context/backoff';
import type { SessionContext } from './session';

const CORRECT_IT = 'Correct the migration and run it again.';

/** Gives the error for a failed attempt. `marked` is given if the mark stays, and says how far the file got. */
export function explainFailure(cause: unknown, attempt: SessionContext, marked?: Progress): LockstepError {
  const { step, run } = attempt;
  const { name } = step.migration;
  const subject = step.direction === 'up' ? name : `The undo of ${name}`;
  const error = asLockstepError(cause, attempt);
  const details = { ...error.details, migration: name };
  const why = error.message.replace(/\.?$/, '.');
  if (
    attempt.database.engine.tables.journal === 'lockstep.journal' &&
    /\blockstep"?(?:\.|$)|"lockstep"/m.test(`${details.statement}\n${error.message}`)
  ) {
    error.remedy = `It met the schema of Lockstep's journal: MIGRATE_JOURNAL=beside moves that next to the history. ${error.remedy}`;
  }

  if (error instanceof ConnectionError) {
    const next = marked ? ' It is half-applied, so the next run will exit 6 and say what to do.' : '';
    return new ConnectionError(`${subject} was cut off. ${why}${next}`, error.remedy, details);
  }
  if (marked) {
    const { externalAccess } = step.script;
    const unseen = externalAccess ? ` It ${externalAccess}, so it may have changed more than Lockstep saw.` : '';
    const isStale = attempt.mark.followsStaleWork && error instanceof TableBusyError;
    const stale = isStale ? ' An earlier file of this run has read that table, and a plain retry would not.' : '';
    const hasAdvice =
      error instanceof InputError || (error instanceof MigrationFailedError && error.remedy !== CORRECT_IT);
    const advice = hasAdvice ? `${error.remedy} ` : '';
    return new HalfAppliedError(
      `${subject} failed after ${count(marked.statements_done, 'statement')} and is half-applied: ${why}${unseen}${stale}`,
      advice + remedyForHalfApplied(name, run.settings),
      { statement: marked.last_statement ?? undefined, ...details },
    );
  }
  if (error.remedy === CORRECT_IT && step.direction === 'down' && step.migration.state === 'changed') {
    error.remedy = remedyForChangedUndo(step.migration, run.settings);
  }
  const verb = error instanceof StoppedError ? 'was cancelled' : 'failed';
  const result = step.direction === 'up' ? 'left nothing behind' : 'changed nothing';
  const ending = step.isBatch ? 'in a batch, which was rolled back' : `and ${result}`;
  return Object.assign(error, { message: `${subject} ${verb} ${ending}: ${why}`, details });
}

function asLockstepError(cause: unknown, { database: { engine }, ownTimeouts }: SessionContext): LockstepError {
  if (cause instanceof LockstepError) return cause;
  if (engine.isBusy(driverErrorOf(cause)) && !ownTimeouts.has(driverErrorOf(cause))) {
    return new TableBusyError(engine.main.blockers, detailsOf(cause).statement);
  }
  if (engine.isReadOnly(driverErrorOf(cause))) return turnedReadOnly(cause);
  return new MigrationFailedError(messageOf(cause), CORRECT_IT, detailsOf(cause));
}

import type { Database } from '../history/database';
import type { MigrationFile } from '../migrations/folder';
import { noteChanges, type Survey, surveyOf } from '../history/survey';
import { Backoff, TableBusyError } from '../context/backoff';
import type { Run } from '../context/run';
import { isPostDeploy } from '../history/phases';
import { acquireLock } from '../history/run-lock';

/** Compares the files with the history and the journal, for a caller that holds the run lock. */
export async function lookLocked(database: Database, files: MigrationFile[]): Promise<Survey> {
  return withChanges(surveyOf(files, await database.store.readLocked()), database);
}

/**
 * Adds the table of changes to a survey, but only if it is needed, since reading it costs a round trip. It tells which
 * release can undo a migration whose file is missing, and whether a pending post-deploy file is part of a first
 * install.
 */
async function withChanges(survey: Survey, { store }: Database): Promise<Survey> {
  const matters = survey.migrations.some((each) => !each.file || (each.state === 'pending' && isPostDeploy(each)));
  if (matters) noteChanges(survey, await store.changes.read());
  return survey;
}

/** Takes the run lock first, except in a dry run. */
export async function lookToChange(run: Run, database: Database, files: MigrationFile[]): Promise<Survey> {
  if (run.settings.dryRun) return look(run, database, files);
  await acquireLock(run, database);
  return lookLocked(database, files);
}

/** A survey without the run lock. Gives nothing while a migration has the history table itself locked. */
export async function glance(database: Database, files: MigrationFile[]): Promise<Survey | undefined> {
  try {
    return await withChanges(surveyOf(files, await database.store.read()), database);
  } catch (error) {
    if (database.engine.isBusy(error)) return undefined;
    throw error;
  }
}

/** Like `glance`, but retries while the history table is locked, for a command that cannot go on without the survey. */
export async function look(run: Run, database: Database, files: MigrationFile[]): Promise<Survey> {
  const backoff = new Backoff(run);
  for (;;) {
    const survey = await glance(database, files);
    if (survey) return survey;
    const busy = new TableBusyError(database.engine.main.blockers);
    const pause = backoff.nextPause(busy);
    if (pause === undefined) throw busy;
    await run.stop.sleep(pause);
    run.stop.throwIfRequested(() => busy);
  }
}

import type { Database } from '../history/database';
import { withDatabase } from './with-database';
import { listMigrations, type MigrationFile } from '../migrations/folder';
import type { Direction } from '../migrations/loader';
import { count } from '../log/log';
import { checkDrift, refuseHalfApplied, resuming } from '../history/checks';
import { findMigration, namesOf, planUndo, planUp } from '../history/plan';
import { isMarked, type Migration, type Survey, wasFilledInLater } from '../history/survey';
import type { Intercept } from '../execute/interceptor';
import { acquireLock } from '../history/run-lock';
import type { Run } from '../context/run';
import type { Settings } from '../config/settings';
import { withPlaceFlags } from '../config/suggestions';
import { withCreatedDatabase } from './create-database';
import { glance, look, lookLocked } from './look';

/** What the commands get of the features, which they do not import. */
export interface Features {
  /** Only a run that has files to run pays for loading them. */
  loadInterceptors(): Promise<Intercept[]>;
  /** Under --as-applied, gives a migration of an undo the file that it was applied from. */
  restore?: (migration: Migration) => void;
}

export async function up(run: Run, features: Features): Promise<void> {
  const files = listMigrations(run.settings, run.log);
  await withCreatedDatabase(run, async (database) => {
    if (run.settings.dryRun) return showPlan(run, database, files, 'up', features);

    // The run at every pod's start: with nothing to do, it takes no lock and loads neither Sequelize nor Umzug.
    const isDone = async (): Promise<boolean> => {
      const survey = await glance(database, files);
      if (
        !survey ||
        survey.migrations.some((migration) => needsAttention(migration, run.settings)) ||
        planUp(survey, run.settings).length
      ) {
        return false;
      }
      checkDrift(survey, run.settings, run.log);
      return true;
    };
    if (!(await isDone()) && (await acquireLock(run, database, isDone))) {
      await carryOut(run, database, files, 'up', features);
    }
  });
}

export async function undo(run: Run, features: Features): Promise<void> {
  const files = listMigrations(run.settings, run.log);
  await withDatabase(run, async (database) => {
    if (run.settings.dryRun) return showPlan(run, database, files, 'down', features);
    await acquireLock(run, database);
    await carryOut(run, database, files, 'down', features);
  });
}

/** For the loop of editing and trying a file, where an edit is no surprise. */
export async function redo(run: Run, features: Features): Promise<void> {
  const files = listMigrations(run.settings, run.log);
  await withDatabase(run, async (database) => {
    await acquireLock(run, database);
    const { runPlan } = await import('../execute/runner');
    let survey = await lookLocked(database, files);
    refuseHalfApplied(survey.migrations, run.settings);
    // Each must also be here as it is now, to be applied again.
    const undone = planUndo(survey, run.settings, (migration) => migration.file && features.restore?.(migration));
    if (undone.length === 0) return;
    const empty = undone.filter(wasFilledInLater);
    const laterFiles =
      features.restore && files.filter(({ stem }) => undone.some((migration) => migration.stem === stem));
    await runPlan(
      run,
      database,
      { survey, direction: 'down', migrations: undone.filter((each) => !empty.includes(each)), laterFiles },
      await features.loadInterceptors(),
    );
    if (empty.length) await database.store.write(empty.flatMap((migration) => database.store.recordPending(migration)));
    survey = await lookLocked(database, files);
    const migrations = undone
      .toReversed()
      .map(({ name, entry }) => Object.assign(findMigration(survey.migrations, name), { place: entry?.apply_order }));
    await runPlan(run, database, { survey, direction: 'up', migrations }, await features.loadInterceptors());
    run.outcome.headline = `Applied ${count(migrations.length, 'migration')} again`;
  });
}

// An older image need not wait while a newer one applies a file that it does not have.
function needsAttention(migration: Migration, { initContainer }: Settings): boolean {
  return (
    isMarked(migration) && (migration.file !== undefined || (migration.state === 'half-applied' && !initContainer))
  );
}

async function checkedPlan(
  { settings, log }: Run,
  database: Database,
  survey: Survey,
  direction: Direction,
  { restore }: Features,
): Promise<Migration[]> {
  if (!settings.resume) refuseHalfApplied(survey.migrations, settings);
  const asked = direction === 'up' ? planUp(survey, settings) : planUndo(survey, settings, restore);
  const migrations = resuming(survey.migrations, asked, direction, settings);
  const { findConflicts, refuseConflicts } = await import('../history/conflicts');
  if (direction === 'up') refuseConflicts(await findConflicts(survey, database, settings), migrations, settings);
  checkDrift(survey, settings, log);
  return migrations;
}

async function carryOut(
  run: Run,
  database: Database,
  files: MigrationFile[],
  direction: Direction,
  features: Features,
): Promise<void> {
  const survey = await lookLocked(database, files);
  const migrations = await checkedPlan(run, database, survey, direction, features);
  if (migrations.length === 0) return;
  const { seedsOf, seederPlace, placeFlags } = run.settings;
  if (seedsOf && !survey.history.exists && seederPlace.storage !== 'sequelize') {
    run.log.warn(
      'seeds.untracked',
      withPlaceFlags(
        'No seeder is recorded here, so all are run. Where sequelize-cli has run them untracked, first record them with "lockstep baseline --seeders --to NAME".',
        placeFlags,
      ),
    );
  }
  const { runPlan } = await import('../execute/runner');
  await runPlan(run, database, { survey, direction, migrations }, await features.loadInterceptors());
}

async function showPlan(
  run: Run,
  database: Database,
  files: MigrationFile[],
  direction: Direction,
  features: Features,
): Promise<void> {
  reportPlan(run, await checkedPlan(run, database, await look(run, database, files), direction, features), direction);
}

export function reportPlan(run: Run, migrations: Migration[], direction: Direction): void {
  const planned = namesOf(migrations);
  const verb = direction === 'up' ? 'apply' : 'revert';
  for (const [at, migration] of planned.entries()) {
    run.log.info('plan', `Would ${verb} ${migration}`, { migration, direction, index: at + 1, total: planned.length });
  }
  Object.assign(run.outcome, { planned, headline: `Dry run: would ${verb} ${count(planned.length, 'migration')}` });
}

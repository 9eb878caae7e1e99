import type { Database } from '../history/database';
import { withDatabase } from './with-database';
import { hasCheckpoint } from '../migrations/checkpoint';
import { listMigrations, type MigrationFile } from '../migrations/folder';
import type { Direction } from '../migrations/loader';
import { count, listSome } from '../log/log';
import { checkAgreement, refuseHalfApplied, refusePruned, resuming } from '../history/checks';
import { checkPhases, installUntil, isDeferred } from '../history/phases';
import { deferredBy, findMigration, namesOf, planUndo, planUp } from '../history/plan';
import type { Plan } from '../execute/step';
import { isMarked, type Migration, noteChanges, type Survey, wasFilledInLater } from '../history/survey';
import { acquireLock } from '../history/run-lock';
import type { Run } from '../context/run';
import { describeBackfill } from '../context/status';
import type { Settings } from '../config/settings';
import { withPlaceFlags } from '../config/suggestions';
import { withCreatedDatabase } from './create-database';
import type { Features } from './features';
import { glance, look, lookLocked } from './look';

export async function up(run: Run, features: Features): Promise<void> {
  const files = listMigrations(run.settings, run.log);
  await withCreatedDatabase(run, async (database) => {
    if (run.settings.dryRun) return showPlan(run, database, files, 'up', features);

    const isDone = (): Promise<boolean> => isUpToDate(run, database, files);
    if (!(await isDone()) && (await acquireLock(run, database, isDone))) {
      await carryOut(run, database, files, 'up', features);
    }
  });
}

/**
 * Whether `up` has nothing to do. That is the usual case when a pod starts, so the check takes no lock, and loads
 * neither Sequelize nor Umzug.
 */
export async function isUpToDate(run: Run, database: Database, files: MigrationFile[]): Promise<boolean> {
  const { settings, log } = run;
  const survey = await glance(database, files);
  if (!survey || survey.migrations.some((migration) => needsAttention(migration, survey, settings))) return false;
  if (planUp(survey, settings).length) return false;
  checkAgreement(survey, settings, log);
  nameDeferred(run, survey);
  return true;
}

export async function undo(run: Run, features: Features): Promise<void> {
  const files = listMigrations(run.settings, run.log);
  await withDatabase(run, async (database) => {
    if (run.settings.dryRun) return showPlan(run, database, files, 'down', features);
    await acquireLock(run, database);
    await carryOut(run, database, files, 'down', features);
  });
}

/**
 * Reverts migrations and applies them again. It serves a developer who is editing a file and trying it out, so it does
 * not warn that the file was edited after it was applied.
 */
export async function redo(run: Run, features: Features): Promise<void> {
  const files = listMigrations(run.settings, run.log);
  await withDatabase(run, async (database) => {
    await acquireLock(run, database);
    let survey = await lookLocked(database, files);
    refuseHalfApplied(survey.migrations, run.settings);
    // Only a migration that has a file in the folder gets its saved copy. One that has none could not be applied again,
    // so it is left for `planUndo` to refuse.
    const undone = planUndo(survey, run.settings, (migration) => migration.file && features.restore?.(migration));
    if (undone.length === 0) return;
    const empty = undone.filter(wasFilledInLater);
    const laterFiles =
      features.restore && files.filter(({ stem }) => undone.some((migration) => migration.stem === stem));
    const filled = undone.filter((each) => !empty.includes(each));
    await runWith(features, run, database, { survey, direction: 'down', migrations: filled, laterFiles });
    const { store } = database;
    const records = empty.flatMap((each) => [
      ...store.recordPending(each),
      ...store.changes.add(each, 'undone', 'pending'),
    ]);
    if (records.length) await store.write(records);
    survey = await lookLocked(database, files);
    const migrations = undone
      .toReversed()
      .map(({ name, entry }) => Object.assign(findMigration(survey.migrations, name), { place: entry?.apply_order }));
    await runWith(features, run, database, { survey, direction: 'up', migrations });
    run.outcome.headline = `Applied ${count(migrations.length, 'migration')} again`;
  });
}

async function runWith(features: Features, run: Run, database: Database, plan: Plan): Promise<void> {
  const { runPlan } = await import('../execute/runner');
  await runPlan(run, database, plan, await features.loadInterceptors(run), async (step, tools) =>
    (await features.loadBackfills()).run(step, tools),
  );
}

// A pod need not wait while another run applies a file that its image lacks, or that comes after the rollout.
function needsAttention(migration: Migration, survey: Survey, settings: Settings): boolean {
  const isOurs = migration.file !== undefined && !isDeferred(migration, survey, settings);
  return isMarked(migration) && (isOurs || (migration.state === 'half-applied' && !settings.initContainer));
}

function nameDeferred({ settings, log, outcome }: Run, survey: Survey): void {
  const migrations = namesOf(deferredBy(survey, settings));
  if (migrations.length === 0) return;
  outcome.deferred = migrations;
  log.info('migration.deferred', `Leaving ${listSome(migrations)} until after the rollout`, {
    migration: migrations[0],
    migrations,
  });
}

/**
 * Warns of each backfill that is partly done. An undo does not revert one, since its `down` was written for a table in
 * which every row has been changed.
 */
async function warnOfBackfills({ log }: Run, database: Database, features: Features): Promise<void> {
  for (const { name: migration, progress } of (await (await features.loadBackfills()).begun(database)).values()) {
    const message = `The backfill ${migration} is at ${describeBackfill(progress)}. An undo leaves those rows as they are.`;
    log.warn('backfill.partway', message, { migration, ...progress });
  }
}

async function checkedPlan(
  run: Run,
  database: Database,
  survey: Survey,
  direction: Direction,
  features: Features,
): Promise<Migration[]> {
  const { settings, log } = run;
  const changes = settings.undoRelease === undefined ? undefined : await database.store.changes.read();
  if (changes) noteChanges(survey, changes);
  if (!settings.resume) refuseHalfApplied(survey.migrations, settings);
  const asked = direction === 'up' ? planUp(survey, settings) : planUndo(survey, settings, features.restore);
  const migrations = resuming(survey.migrations, asked, direction, settings);
  if (survey.applied.length) refusePruned(migrations, direction);
  const { findConflicts, refuseConflicts } = await import('../history/conflicts');
  if (direction === 'up') {
    refuseConflicts(await findConflicts(survey, database, settings), migrations, settings);
    checkPhases(migrations, survey, settings, log);
    const until = installUntil(survey, settings);
    for (const migration of migrations) migration.installUntil = until;
    nameDeferred(run, survey);
  } else await warnOfBackfills(run, database, features);
  if (changes) {
    (await import('../history/releases')).checkUndoOfRelease(settings.undoRelease!, migrations, survey, changes, log);
  }
  checkAgreement(survey, settings, log);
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
  const plan = await afterCheckpoint(run, database, { survey, direction, migrations }, run.settings.checkpoint);
  if (plan.migrations.length) await runWith(features, run, database, plan);
}

/**
 * Loads the folder's checkpoint if the history is empty and there is one, and returns what is left of the plan.
 * @param isWanted is false if the files are to be run instead. The checkpoint is then loaded only if some are pruned.
 */
export async function afterCheckpoint(run: Run, database: Database, plan: Plan, isWanted: boolean): Promise<Plan> {
  const { survey, direction, migrations } = plan;
  const isEmpty = direction === 'up' && survey.migrations.every(({ state }) => state === 'pending');
  const isAsked = isWanted || migrations.some(({ file }) => file!.isPruned);
  if (!isEmpty || !isAsked || run.settings.seedsOf || !hasCheckpoint(run.settings.dir)) return plan;
  return (await import('./load-checkpoint')).startFromCheckpoint(run, database, plan);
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

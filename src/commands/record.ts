import { withDatabase } from './with-database';
import { InputError } from '../base/errors';
import { listMigrations } from '../files/folder';
import { count } from '../log/log';
import { refuseHalfApplied } from '../plan/checks';
import { findMigration, namesOf, planUp } from '../plan/plan';
import type { Migration, Survey } from '../plan/survey';
import { acquireLock } from '../run/lock';
import type { Run } from '../context/run';
import { look, lookLocked } from './look';

/** Records a person's verdict on one migration. */
export function resolve(run: Run): Promise<void> {
  const { name, as: verdict } = run.settings;
  return record(run, verdict!, ({ migrations }) => {
    const migration = findMigration(migrations, name!);
    const isSoAlready = migration.state === verdict || (migration.state === 'missing' && verdict === 'applied');
    if (isSoAlready) return [];
    if (migration.state !== 'applied' && migration.state !== 'pending') return [migration];
    // Most likely this is another database than the one in trouble.
    throw new InputError(
      `${migration.name} is ${migration.state} here, and neither half-applied nor edited, so there is nothing to resolve.`,
      'Check that this is the right database. To record files without running them, use "lockstep baseline".',
    );
  });
}

/** For a database that has the schema already. */
export function baseline(run: Run): Promise<void> {
  return record(run, 'applied', (survey) => {
    refuseHalfApplied(survey.migrations, run.settings);
    return planUp(survey, run.settings);
  });
}

/** Changes the history and runs no migration code. */
async function record(
  run: Run,
  verdict: 'applied' | 'pending',
  choose: (survey: Survey) => Migration[],
): Promise<void> {
  const { settings, log, outcome } = run;
  const files = listMigrations(settings, log);
  await withDatabase(run, async (database) => {
    const { store } = database;
    if (!settings.dryRun) await acquireLock(run, database);
    const survey = settings.dryRun ? await look(run, database, files) : await lookLocked(database, files);
    const migrations = choose(survey);

    if (migrations.length && !settings.dryRun) {
      await store.prepare(survey, migrations);
      await store.write(
        migrations.flatMap((migration) =>
          verdict === 'applied' ? store.recordApplied(migration) : store.recordPending(migration),
        ),
      );
    }
    const [event, verb] = settings.dryRun ? ['plan', 'Would record'] : ['migration.recorded', 'Recorded'];
    for (const { name, state } of migrations) {
      log.info(event, `${verb} ${name} as ${verdict}; it was ${state}`, { migration: name, state: verdict });
    }
    outcome[settings.dryRun ? 'planned' : 'recorded'] = namesOf(migrations);
    if (migrations.length) outcome.headline = `${verb} ${count(migrations.length, 'migration')} as ${verdict}`;
  });
}

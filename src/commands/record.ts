import { withDatabase } from './with-database';
import { InputError } from '../base/errors';
import type { Database } from '../history/database';
import type { Store } from '../history/store';
import { listMigrations } from '../migrations/folder';
import { count } from '../log/log';
import { refuseHalfApplied } from '../history/checks';
import { type HistoryConflict, findConflicts } from '../history/conflicts';
import { findMigration, namesOf, planUp } from '../history/plan';
import type { Migration, Survey } from '../history/survey';
import type { Run } from '../context/run';
import type { BegunBackfill, Features } from './features';
import { lookToChange } from './look';

/** The migrations to record, and any statements to run before that in the same write. */
interface Choice {
  migrations: Migration[];
  before?: () => string[];
}

/**
 * Records the user's verdict, "applied" or "pending", on one migration, or on all those in a history conflict with it.
 */
export function resolve(run: Run, features: Features): Promise<void> {
  const { name, as: verdict } = run.settings;
  return record(run, features, verdict!, async (survey, database, backfills) => {
    // The file of a backfill that has begun may have been renamed or removed since.
    const fileless = [...backfills].map(([stem, { name }]): Migration => ({
      name,
      stem,
      state: 'pending',
      recordedAs: [],
      outOfOrder: false,
    }));
    const migration = findMigration([...survey.migrations, ...fileless], name!);
    const conflict = (await findConflicts(survey, database, run.settings)).find(({ migrations }) =>
      migrations.includes(migration),
    );
    if (conflict) return { migrations: conflict.migrations, before: () => settle(conflict, verdict!, database.store) };

    // A backfill that has begun is pending, and either verdict takes its cursor away.
    if (migration.state === 'pending' && backfills.has(migration.stem)) return { migrations: [migration] };

    const isSoAlready = migration.state === verdict || (migration.state === 'missing' && verdict === 'applied');
    if (isSoAlready) return { migrations: [] };
    if (migration.state !== 'applied' && migration.state !== 'pending') return { migrations: [migration] };
    // A user who resolves a migration that is not in trouble is most likely connected to the wrong database.
    throw new InputError(
      `${migration.name} is ${migration.state} here, and neither half-applied nor changed, so there is nothing to resolve.`,
      'Check that this is the right database. To record files without running them, use "lockstep baseline".',
    );
  });
}

/**
 * Returns the statements that keep a history conflict from being reported again. For a renamed file, "applied" moves
 * the old record to the new name, and "pending" clears the old checksum, which is what matched the two. For a conflict
 * with `settledAs`, a row in the journal notes that it is settled.
 */
function settle(
  { migrations: [migration], renamedFrom, settledAs }: HistoryConflict,
  verdict: 'applied' | 'pending',
  store: Store,
): string[] {
  if (!renamedFrom) {
    return settledAs ? store.putEntries([store.entryFor({ name: settledAs, recordedAs: [] })]) : [];
  }
  const entry = renamedFrom.entry!;
  if (verdict === 'pending') return store.putEntries([{ ...entry, checksum: null }]);
  // The new name takes over the old entry, and so keeps its place in the apply order.
  migration!.entry = entry;
  return store.recordPending(renamedFrom);
}

/** Records migrations as applied without running them, for a database that has their schema already. */
export function baseline(run: Run, features: Features): Promise<void> {
  return record(run, features, 'applied', (survey) => {
    refuseHalfApplied(survey.migrations, run.settings);
    return { migrations: planUp(survey, run.settings) };
  });
}

/** Changes the history and runs no migration code. */
async function record(
  run: Run,
  features: Features,
  verdict: 'applied' | 'pending',
  choose: (survey: Survey, database: Database, backfills: Map<string, BegunBackfill>) => Choice | Promise<Choice>,
): Promise<void> {
  const { settings, log, outcome } = run;
  const files = listMigrations(settings, log);
  await withDatabase(run, async (database) => {
    const { store } = database;
    const survey = await lookToChange(run, database, files);
    const backfills = await (await features.loadBackfills()).begun(database);
    const { migrations, before } = await choose(survey, database, backfills);
    const action = settings.action === 'baseline' ? 'baselined' : 'resolved';

    if (migrations.length && !settings.dryRun) {
      await store.prepare(survey, migrations);
      await store.write([
        ...(before?.() ?? []),
        ...migrations.flatMap(({ name, account }) => (account ? store.putAccount(name, undefined) : [])),
        ...migrations.flatMap((migration) =>
          verdict === 'applied' ? store.recordApplied(migration) : store.recordPending(migration),
        ),
        ...migrations.flatMap((migration) => store.changes.add(migration, action, verdict)),
        // A verdict deletes a backfill's cursor, with one exception. A backfill is half-applied only if an older
        // Lockstep, which cannot go on from a cursor, has marked it and then failed without changing a row. Resolving
        // that as pending keeps the cursor, so that the rows which are done are not changed twice.
        ...migrations.flatMap(({ stem, state }) =>
          state === 'half-applied' && verdict === 'pending' ? [] : (backfills.get(stem)?.forgetSql ?? []),
        ),
      ]);
    }
    const [event, verb] = settings.dryRun ? ['plan', 'Would record'] : ['migration.recorded', 'Recorded'];
    for (const { name, state } of migrations) {
      log.info(event, `${verb} ${name} as ${verdict}; it was ${state}`, { migration: name, state: verdict });
    }
    outcome[settings.dryRun ? 'planned' : 'recorded'] = namesOf(migrations);
    if (migrations.length) outcome.headline = `${verb} ${count(migrations.length, 'migration')} as ${verdict}`;
  });
}

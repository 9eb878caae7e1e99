import { basename, resolve } from 'node:path';
import { InputError, LockstepError } from '../../base/errors';
import { lookToChange } from '../../commands/look';
import type { Features } from '../../commands/features';
import { reportPlan, up } from '../../commands/migrate';
import { withDatabase } from '../../commands/with-database';
import type { Run } from '../../context/run';
import { listMigrations } from '../../migrations/folder';
import type { Direction } from '../../migrations/loader';
import { count, shellWord } from '../../log/log';
import { refuseHalfApplied } from '../../history/checks';
import { findConflicts, refuseConflicts } from '../../history/conflicts';
import { findMigration, withFiles } from '../../history/plan';
import { isApplied, type Migration, type Survey } from '../../history/survey';
import type { Settings } from '../../config/settings';
import { noteInJson, UntrackedStore } from './untracked-store';

/** The same run, with the seeders' folder and table in the place of the migrations'. */
function forSeeders(run: Run): Run {
  const { seederPlace, seedersPath, table, tableSchema, allowEmpty, asSequelizeCli } = run.settings;
  const place = {
    table: seederPlace.table,
    tableSchema: seederPlace.tableSchema,
    timestampColumns: seederPlace.timestampColumns,
  };
  const settings = {
    ...run.settings,
    ...place,
    dir: seedersPath,
    phase: 'all' as const,
    seedsOf: { table, tableSchema },
  };
  return { ...run, settings: { ...settings, allowEmpty: allowEmpty || asSequelizeCli } };
}

/**
 * Runs a command under `--seeders`. With seederStorage 'json', the seeders that it records or reverts are written to
 * the JSON file too, since `db:seed:all` reads only that.
 */
export async function onSeeders(run: Run, command: (run: Run) => unknown): Promise<void> {
  const { settings, outcome } = run;
  try {
    await command(forSeeders(run));
  } finally {
    // All tenants would share the one JSON file, so it cannot say what has run in any one of them.
    if (settings.seederPlace.storage === 'json' && !settings.tenant) {
      const path = resolve(settings.cwd, settings.seederPlace.jsonPath);
      noteInJson(path, outcome.recorded ?? [], settings.action === 'baseline' || settings.as === 'applied');
      noteInJson(path, outcome.reverted, false);
    }
  }
}

/** `lockstep seed`. It runs each seeder once and records it in a table, whatever the config's seederStorage says. */
export async function seed(run: Run, features: Features): Promise<void> {
  const { settings, outcome } = run;
  try {
    await up(forSeeders(run), features);
  } catch (error) {
    if (error instanceof LockstepError && error.details.statement && settings.seederPlace.storage !== 'sequelize') {
      const baseline = [
        'lockstep baseline --seeders --to',
        shellWord(error.details.migration ?? 'NAME'),
        ...settings.placeFlags,
      ];
      error.remedy += ` If seeders have run here untracked, record them with "${baseline.join(' ')}", or up to a later one.`;
    }
    throw error;
  } finally {
    outcome.seeded = outcome.applied;
  }
  if (outcome.applied.length) outcome.headline = `Ran ${count(outcome.applied.length, 'seeder')}`;
}

/** `up --seed`. */
export async function upAndSeed(run: Run, features: Features): Promise<void> {
  const { settings, outcome } = run;
  // The seeders are listed first, so that a missing folder fails the run before any migration is applied.
  listMigrations(forSeeders(run).settings, { ...run.log, warn: run.log.debug });
  await up(run, features);
  const seeds: Run['outcome'] = { applied: (outcome.seeded = []), reverted: [] };
  const whole = { to: undefined, from: undefined, name: undefined, step: undefined };
  await seed({ ...run, settings: { ...settings, ...whole }, outcome: seeds }, features);
  if (seeds.planned) outcome.headline += ` and ${count(seeds.planned.length, 'seeder')}`;
  else if (seeds.applied.length) {
    outcome.headline = `Applied ${count(outcome.applied.length, 'migration')} and ${count(seeds.applied.length, 'seeder')}`;
  }
}

export const runSeeders = (run: Run, features: Features): Promise<void> =>
  asSequelizeCli(forSeeders(run), 'up', features);
export const undoSeeders = (run: Run, features: Features): Promise<void> =>
  asSequelizeCli(forSeeders(run), 'down', features);

async function asSequelizeCli(given: Run, direction: Direction, features: Features): Promise<void> {
  const { storage, jsonPath } = given.settings.seederPlace;
  if (!['none', 'json', 'sequelize'].includes(storage)) {
    throw new InputError(`The seederStorage "${storage}" is not known.`, "Use 'sequelize', 'json' or 'none'.");
  }
  const settings = { ...given.settings, isUntracked: storage !== 'sequelize' };
  const run = { ...given, settings };
  const files = listMigrations(settings, run.log);

  await withDatabase(run, async (opened) => {
    const path = storage === 'json' ? resolve(settings.cwd, jsonPath) : undefined;
    const database = settings.isUntracked ? { ...opened, store: new UntrackedStore(opened.engine, run, path) } : opened;
    const survey = await lookToChange(run, database, files);
    // With no record, any seeder may be undone, however far it got.
    if (storage === 'none' && direction === 'down') {
      for (const seeder of survey.migrations) seeder.recordedAs = [seeder.name];
    } else refuseHalfApplied(survey.migrations, settings);
    const migrations = choose(survey, settings, direction);
    if (direction === 'up' && !settings.isUntracked) {
      refuseConflicts(await findConflicts(survey, database, settings), migrations, settings);
    }
    if (settings.dryRun) return reportPlan(run, migrations, direction);
    if (migrations.length === 0) return;
    const { runPlan } = await import('../../execute/runner');
    await runPlan(
      run,
      database,
      { survey, direction, migrations },
      settings.isUntracked ? undefined : await features.loadInterceptors(run),
    );
    run.outcome.headline = `${direction === 'up' ? 'Ran' : 'Reverted'} ${count(migrations.length, 'seeder')}`;
  });
}

/** `--seed` runs files in the order given. An undo goes by name, or by the order of a JSON record. */
function choose({ migrations, history }: Survey, settings: Settings, direction: Direction): Migration[] {
  const { command, seedFiles, seederPlace } = settings;
  const named = seedFiles.map((file) => findMigration(migrations, basename(file), true));
  const all = command.endsWith(':all');
  if (direction === 'up') {
    return (all ? migrations : [...new Set(named)]).filter((seeder) => seeder.file && !isApplied(seeder));
  }
  const applied = migrations.filter(isApplied);
  const placeOf = ({ recordedAs }: Migration): number => history.names.indexOf(recordedAs[0]!);
  if (seederPlace.storage === 'json') applied.sort((a, b) => placeOf(a) - placeOf(b));
  const chosen = all ? applied : named.length ? applied.filter((seeder) => named.includes(seeder)) : applied.slice(-1);
  return withFiles(chosen.toReversed());
}

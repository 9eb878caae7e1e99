import { setImmediate as nextTurn } from 'node:timers/promises';
import { HistoryMismatchError } from '../base/errors';
import type { Run } from '../context/run';
import { howToRunAgain, refusePruned } from '../history/checks';
import type { Database } from '../history/database';
import { listSome } from '../log/log';
import { cannotLoad, Loader } from '../migrations/loader';
import { stemOf } from '../migrations/names';
import type { SequelizeCopy } from '../migrations/sequelize-copy';
import type { DeferredSettings } from './deferred-settings';
import { BLUEBIRD_SETTLES_MS } from './legacy-promises';
import type { OtherDatabases } from './other-databases';
import type { Plan, Step } from './step';

/** Every file is loaded and checked before the first one runs. */
export async function loadSteps(
  { settings, stop, log, onScriptLoaded }: Run,
  { engine }: Database,
  copy: SequelizeCopy,
  { direction, migrations, survey, laterFiles = [] }: Plan,
  { deferred, others }: { deferred: DeferredSettings; others: OtherDatabases },
): Promise<Step[]> {
  refusePruned(migrations, direction);
  const loader = new Loader(settings.dir, settings.target.dialect, copy, engine.tables, others.watch);
  const steps: Step[] = [];
  const withoutDown: string[] = [];
  for (const migration of migrations) {
    const script = await stop.unlessRequested(loader.load(migration.file!, direction));
    if (script) onScriptLoaded?.(script);
    await nextTurn();
    try {
      if (script?.queriesThroughImport) await others.refuseAhead();
      stop.throwIfCrashed();
    } catch (error) {
      throw cannotLoad(migration.file!, error);
    }
    stop.throwIfRequested();
    if (script?.externalAccess) deferred.noteChangesBy(migration.name);
    if (script?.isEmpty && direction === 'up') {
      const isRecorded = !settings.isUntracked || settings.seederPlace.storage === 'json';
      log.warn('file.empty', `${migration.name} is empty${isRecorded ? ', and will be recorded as applied' : ''}.`, {
        migration: migration.name,
        remedy: isRecorded ? `If you fill it in later, ${howToRunAgain(migration.name, settings)}.` : undefined,
      });
    }
    const { umzugName = '' } = script ?? {};
    if (
      direction === 'up' &&
      survey.migrations.some(({ stem, state }) => state === 'missing' && stem === stemOf(umzugName))
    ) {
      throw new HistoryMismatchError(
        `${migration.name} calls itself ${umzugName}, and the history has that name.`,
        `Rename the file to ${stemOf(umzugName)}, keeping its extension.`,
        { migration: migration.name },
      );
    }
    if (script) steps.push({ migration, direction, script, settlesMs: copy.olderVersion && BLUEBIRD_SETTLES_MS });
    else withoutDown.push(migration.name);
  }
  for (const file of laterFiles) await loader.load(file, 'up');
  if (withoutDown.length) {
    throw new HistoryMismatchError(
      `Cannot undo ${listSome(withoutDown)}: there is no "down".`,
      'Add one (for SQL, a NAME.down.sql). It may be empty, if you revert the change by hand.',
      { migration: withoutDown[0] },
    );
  }
  return steps;
}

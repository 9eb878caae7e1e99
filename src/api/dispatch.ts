import { detailsOf, LockstepError, messageOf, MigrationFailedError } from '../base/errors';
import { listSome } from '../log/log';
import type { Secrets } from '../log/secrets';
import type { Run } from '../context/run';
import type { Features } from '../commands/features';
import type { Action } from '../config/commands';
import { hasTenants, type LocalSettings, type Settings, usesScratch } from '../config/settings';
import { withPlaceFlags } from '../config/suggestions';
import { describeTarget } from '../config/target';
import { version } from '../base/version';

// Each command is loaded only when it is asked for.
const HANDLERS: Record<Action, () => Promise<(run: Run, features: Features) => Promise<void> | void>> = {
  up: async () => (await import('../commands/migrate')).up,
  undo: async () => (await import('../commands/migrate')).undo,
  redo: async () => (await import('../commands/migrate')).redo,
  seed: async () => (await import('../features/seeds/seeds')).seed,
  'run-seeders': async () => (await import('../features/seeds/seeds')).runSeeders,
  'undo-seeders': async () => (await import('../features/seeds/seeds')).undoSeeders,
  'drop-database': async () => (await import('../commands/create-database')).dropDatabase,
  status: async () => (await import('../commands/status')).status,
  history: async () => (await import('../features/releases/history')).history,
  wait: async () => (await import('../commands/wait')).wait,
  resolve: async () => (await import('../commands/record')).resolve,
  baseline: async () => (await import('../commands/record')).baseline,
  rehearse: async () => (await import('../features/rehearse/rehearse')).rehearse,
  'create-database': async () => (await import('../commands/create-database')).createDatabase,
  check: async () => (await import('../features/models/check')).check,
  dump: async () => (await import('../features/dump/dump')).dump,
  drift: async () => (await import('../features/drift/drift')).drift,
  preview: async () => (await import('../features/preview/preview')).preview,
  squash: async () => (await import('../features/squash/squash')).squash,
  'generate-model': async () => (await import('../features/models/generate-model')).generateModel,
  'init-models': async () => (await import('../features/models/init-models')).initModels,
  init: async () => (await import('../commands/scaffold')).init,
  create: async () => (await import('../commands/scaffold')).create,
};

async function loadInterceptors({ settings }: Run): ReturnType<Features['loadInterceptors']> {
  const [{ resumers }, { keepCopy }] = await Promise.all([
    import('../features/resume/resumer'),
    import('../features/as-applied/cache'),
  ]);
  const guards = settings.schema ? [(await import('../features/schemas/guard')).guardSchema] : [];
  return [...guards, resumers(), keepCopy];
}

const loadBackfills: Features['loadBackfills'] = async () => (await import('../features/backfill/feature')).backfills;

/** The first line of every run names the target and where it came from. */
export function announce({ settings, log }: Run<LocalSettings | Settings>): void {
  const { command, dir, release } = settings;
  const target = 'target' in settings ? describeTarget(settings.target) : undefined;
  const source = 'target' in settings ? settings.target.source : undefined;
  const schema = 'target' in settings ? settings.schema : undefined;
  const preposition = usesScratch(settings) ? 'on scratch databases beside' : 'on';
  const where = target ? ` ${preposition} ${target}${schema ? `, in the schema ${schema}` : ''} (from ${source})` : '';
  log.info('start', `Lockstep ${version}: ${command}${where}`, {
    command,
    version,
    target,
    schema,
    source,
    dir,
    release,
  });
  for (const warning of settings.warnings) log.warn('setting.ignored', warning);
}

export async function execute(run: Run<LocalSettings | Settings>): Promise<void> {
  const { settings, stop } = run;
  const applied = settings.asApplied
    ? new (await import('../features/as-applied/as-applied')).AppliedFiles(run as Run)
    : undefined;
  stop.configure(settings);
  try {
    const features = { loadInterceptors, loadBackfills, restore: applied?.restore };
    const work = (): Promise<void> => carryOut(run as Run, features);
    await (settings.afterRollout ? (await import('../features/rollout/gate')).afterRollout(run as Run, work) : work());
  } catch (error) {
    if (!(error instanceof LockstepError) || !('placeFlags' in settings)) throw error;
    if (settings.seeders || settings.action.includes('seed')) {
      (await import('../features/seeds/wording')).speakOfSeeders(error);
    }
    throw Object.assign(error, { remedy: withPlaceFlags(error.remedy, settings.placeFlags) });
  } finally {
    stop.dispose();
    applied?.removeAll();
    warnOfLegacyOptions(run);
  }
}

async function carryOut(run: Run, features: Features): Promise<void> {
  const { settings } = run;
  // `drift` loops over the tenants itself, so that they can share the expected schema that it builds.
  if (hasTenants(settings) && settings.action !== 'drift') {
    return (await import('../features/tenants/tenants')).onTenants(run, features);
  }
  const seeds = settings.seed || settings.seeders ? await import('../features/seeds/seeds') : undefined;
  const models = settings.fromModels ? await import('../features/models/create') : undefined;
  const handler = settings.seed ? seeds!.upAndSeed : (models?.createFromModels ?? (await HANDLERS[settings.action]()));
  await (settings.seeders ? seeds!.onSeeders(run, (given) => handler(given, features)) : handler(run, features));
}

function warnOfLegacyOptions({ log, outcome: { legacyOptions: migrations } }: Run<LocalSettings>): void {
  if (!migrations) return;
  const message = `Old options in ${listSome(migrations)} were applied as meant, so this schema may differ from one that sequelize-cli built.`;
  log.warn('legacy-option', `${message} To build that one, set MIGRATE_LEGACY_OPTIONS=ignore.`, { migrations });
}

/** Turns whatever was thrown into an error that has an exit code, and from which passwords and values are removed. */
export function presentable(thrown: unknown, secrets: Secrets): LockstepError {
  secrets.noteFailure(thrown);
  const error =
    thrown instanceof LockstepError
      ? thrown
      : new MigrationFailedError(
          `Unexpected error outside any migration: ${messageOf(thrown)}`,
          'Look for work that a migration started and did not await. "lockstep status" shows where the database stands.',
          detailsOf(thrown),
        );
  delete error.cause;
  error.message = secrets.redact(error.message);
  error.stack = secrets.redact(`${error.name}: ${error.message}\n${error.details.stack ?? ''}`);
  error.details = secrets.redactFields(error.details);
  return error;
}

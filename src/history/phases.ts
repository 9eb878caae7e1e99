/**
 * A deploy has two phases. The pre phase runs while the old code is still serving, and the post phase once the last old
 * pod has gone. A plain `up` is both in one.
 */
import { HistoryMismatchError, InputError } from '../base/errors';
import type { Settings } from '../config/settings';
import { listSome, type Log } from '../log/log';
import type { MigrationFile } from '../migrations/folder';
import { isNameOf } from '../migrations/names';
import { isApplied, type Migration, type Survey } from './survey';

type Phase = Partial<Pick<Settings, 'phase' | 'resume'>>;

export function isPostDeploy({ file }: Migration): boolean {
  return file?.isPostDeploy === true;
}

/**
 * A pre phase on an empty history is an install. No old code can be running then, so it applies post-deploy files too.
 * This returns the name of the install's last file, or undefined if the run is no install. When an install has failed,
 * the next run continues it up to that same file and no further, since a newer file belongs to another release.
 */
export function installUntil({ migrations, applied, latestChange }: Survey, { phase }: Phase): string | undefined {
  if (phase !== 'pre') return undefined;
  const last = applied.at(-1);
  if (!last) return migrations.at(-1)?.name;
  const until = latestChange === last.change ? latestChange?.install_until : undefined;
  return migrations.find((migration) => migration.name === until && !isApplied(migration))?.name;
}

/** Whether this run leaves the file for the post phase. One that is being resumed has had its rollout already. */
export function isDeferred(migration: Migration, survey: Survey, settings: Phase): boolean {
  const isResumed = settings.resume && migration.state === 'half-applied';
  if (settings.phase !== 'pre' || !isPostDeploy(migration) || isResumed) return false;
  return migration.name > (installUntil(survey, settings) ?? '');
}

/**
 * Refuses a post phase while an ordinary file is pending. Otherwise a post-deploy Job that is retried after an undo
 * would apply again what was just undone.
 */
function refuseEarlyPostPhase(plan: Migration[], { phase }: Phase): void {
  const names = plan.filter((migration) => !isPostDeploy(migration)).map(({ name }) => name);
  if (phase !== 'post' || names.length === 0) return;
  throw new HistoryMismatchError(
    `The post phase cannot begin, since the pre phase has yet to apply ${listSome(names)}.`,
    'Run "lockstep up --phase pre", and roll the release out, first.',
    { migration: names[0] },
  );
}

/**
 * Refuses a misspelt `lockstep:` comment, and warns of one that the TypeScript compiler may strip. Either could make a
 * post-deploy file, such as one that drops a column, run before the rollout without any warning.
 */
export function checkDirectives(files: MigrationFile[], log: Log): void {
  for (const { name: migration, unclearDirective, hasDirectiveComment } of files) {
    if (unclearDirective) {
      throw new InputError(
        `${migration} says "${unclearDirective}", which Lockstep does not take as it stands.`,
        'Begin a line of comment with either "lockstep:post-deploy" or "lockstep:needs NAME". If neither is meant, reword it.',
        { migration },
      );
    }
    if (!hasDirectiveComment || !/\.[cm]?ts$/.test(migration)) continue;
    const remedy = "Write it as a string on the first line, such as 'lockstep:post-deploy';";
    log.warn('file.comment', `A compiler may drop the lockstep: comment of ${migration}.`, { migration, remedy });
  }
}

/** The migration that a `lockstep:needs` comment names, with or without its extension. */
function neededBy(name: string, migrations: Migration[]): Migration | undefined {
  return migrations.find(({ stem }) => isNameOf(name, stem));
}

/** What a file needs must be applied already, or come before it in this plan. */
function refuseUnmetNeeds(plan: Migration[], { migrations }: Survey): void {
  for (const [at, migration] of plan.entries()) {
    for (const name of migration.file!.needs ?? []) {
      const needed = neededBy(name, migrations);
      if (needed && (isApplied(needed) || plan.slice(0, at).includes(needed))) continue;
      const [why, remedy] = explainNeed(migration, needed);
      const message = `${migration.name} needs ${needed?.name ?? `"${name}"`}, ${why}.`;
      throw new HistoryMismatchError(message, remedy, { migration: migration.name });
    }
  }
}

function explainNeed(migration: Migration, needed: Migration | undefined): [why: string, remedy: string] {
  if (!needed) {
    return [
      'and neither the folder nor the history has that name',
      'Give lockstep:needs the whole name of a migration.',
    ];
  }
  if (needed.name >= migration.name) {
    return ['which does not sort before it', 'Rename one of the two, or correct the lockstep:needs comment.'];
  }
  if (!isPostDeploy(needed)) return ['which is not applied', 'Apply that first, as "lockstep up" does.'];
  return [
    'a post-deploy migration that has not finished',
    'First deploy the release that added it, and let its post phase finish. If no old code is running, "lockstep up --phase all" applies both.',
  ];
}

/** Refuses a plan that would apply files in another order than their `lockstep:` directives ask for. */
export function checkPhases(plan: Migration[], survey: Survey, settings: Settings, log: Log): void {
  checkDirectives(
    plan.map(({ file }) => file!),
    log,
  );
  refuseEarlyPostPhase(plan, settings);
  refuseUnmetNeeds(plan, survey);
}

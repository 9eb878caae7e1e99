import { basename, normalize, sep } from 'node:path';
import { HistoryMismatchError, InputError } from '../base/errors';
import { byName, stemOf } from '../migrations/names';
import { listSome, shellWord } from '../log/log';
import type { Settings } from '../config/settings';
import { isDeferred } from './phases';
import { isApplied, type Migration, releasesOf, type Survey } from './survey';

type Request = Pick<Settings, 'to' | 'from' | 'name' | 'names' | 'step' | 'all' | 'lastRun' | 'asSequelizeCli'> &
  Partial<Pick<Settings, 'phase' | 'resume' | 'undoRelease'>>;

/** What `up` has to run, in order. */
export function planUp(survey: Survey, request: Request): Migration[] {
  return pendingIn(survey, request)
    .filter((migration) => !isDeferred(migration, survey, request))
    .slice(0, request.step);
}

/** What the pre phase leaves for the post phase. */
export function deferredBy(survey: Survey, request: Request): Migration[] {
  return pendingIn(survey, request).filter((migration) => isDeferred(migration, survey, request));
}

function pendingIn({ migrations }: Survey, request: Request): Migration[] {
  const only = named(migrations, request);
  const [to, from] = [request.to, request.from].map((name) =>
    name === undefined ? undefined : findMigration(migrations, name, request.asSequelizeCli),
  );
  // sequelize-cli does nothing where either end is applied already.
  if (request.asSequelizeCli && [to, from].some((limit) => limit && isApplied(limit))) return [];
  const range = only ?? migrations.slice(from ? migrations.indexOf(from) + 1 : 0, to && migrations.indexOf(to) + 1);
  return range.filter((migration) => migration.file && !isApplied(migration));
}

/** The migrations that --name selects, in the order given, as under sequelize-cli. */
function named(migrations: Migration[], { name, names, asSequelizeCli }: Request): Migration[] | undefined {
  return name === undefined
    ? undefined
    : [...new Set((names ?? [name]).map((one) => findMigration(migrations, one, asSequelizeCli)))];
}

/**
 * What `undo` has to revert, in order.
 * @param restore is called for each migration in the plan. Under --as-applied, it swaps in the file that was applied.
 */
export function planUndo(
  { migrations, applied, history }: Survey,
  request: Request,
  restore?: (migration: Migration) => void,
): Migration[] {
  const name = request.name ?? request.to;
  const target = name === undefined ? undefined : findMigration(migrations, name, request.asSequelizeCli);
  if ((target ?? request.undoRelease) && !history.exists) {
    throw new HistoryMismatchError(
      `Cannot undo ${target?.name ?? `the release ${request.undoRelease}`}: there is no history table here, so this is not where it was applied.`,
      'Check the database, DB_SCHEMA and MIGRATE_TABLE against those of the run that applied it.',
      { migration: target?.name },
    );
  }
  const pick = (oldestFirst: Migration[]): Migration[] => {
    if (request.undoRelease) {
      return oldestFirst.filter(({ change }) => change?.release_name === request.undoRelease).reverse();
    }
    if (!target) return oldestFirst.slice(request.all ? 0 : -(request.step ?? 1)).reverse();
    if (request.name) return named(migrations, request)!.filter(isApplied);
    return isApplied(target) ? oldestFirst.slice(oldestFirst.indexOf(target)).reverse() : [];
  };

  const plan = request.lastRun ? ofLastRun(applied) : pick(applied);
  if (restore) plan.forEach(restore);
  withFiles(plan);
  if (request.asSequelizeCli) refuseToDiffer(plan, pick(applied.toSorted(byName)));
  return plan;
}

/** Returns an undo's plan unchanged, or throws if one of its migrations has no file in the folder. */
export function withFiles(plan: Migration[]): Migration[] {
  const fileless = plan.filter(({ file }) => !file);
  if (fileless.length) {
    throw new HistoryMismatchError(
      `Cannot undo ${listSome(namesOf(fileless))}: there is no such file here, or it was passed over.`,
      whoCanUndo(fileless) +
        'If it was applied on this machine, as on another branch, add --as-applied. ' +
        'Otherwise run the undo with the image or checkout that has the file, and roll back to the older one after that. ' +
        'If it is gone for good, and so is its work, run "lockstep resolve NAME --as pending".',
      { migration: fileless[0]!.name },
    );
  }
  return plan;
}

/**
 * For migrations that have no file in the folder, a sentence that names the release whose image can undo them. It is
 * empty if no release is recorded for them.
 */
export function whoCanUndo(missing: Migration[]): string {
  // The newest is the one to undo first.
  const release = releasesOf(
    missing.toSorted((a, b) => (b.change?.change_order ?? 0) - (a.change?.change_order ?? 0)),
  )[0];
  if (release === undefined) return '';
  const names = namesOf(missing.filter(({ change }) => change?.release_name === release)).sort();
  return `The release ${release} applied ${listSome(names)}, and its image can revert that with "lockstep undo --release ${shellWord(release)}". `;
}

function ofLastRun(applied: Migration[]): Migration[] {
  const last = applied.at(-1);
  if (last && !last.entry?.started_at) {
    throw new HistoryMismatchError(
      `${last.name} was applied last, but not by a run of Lockstep's, so nothing says what went with it.`,
      'Use "lockstep undo --to NAME".',
    );
  }
  return applied.filter(({ entry }) => entry?.started_at && entry.run_id === last?.entry?.run_id).reverse();
}

function refuseToDiffer(byApplyOrder: Migration[], byNameOrder: Migration[]): void {
  const ours = new Set(byApplyOrder);
  if (ours.size === byNameOrder.length && byNameOrder.every((migration) => ours.has(migration))) return;
  throw new HistoryMismatchError(
    `sequelize-cli would undo ${listSome(namesOf(byNameOrder))}, by name, but the last applied is ${listSome(namesOf(byApplyOrder))}.`,
    'Say which you mean with "lockstep db:migrate:undo --name NAME", or use "lockstep undo", which follows the apply order.',
  );
}

/**
 * Finds a migration by its name, with or without the extension, or by a path such as a shell completes. `allowPrefix`
 * also accepts the start of a name, as sequelize-cli does.
 */
export function findMigration<T extends { name: string; stem: string; file?: { path: string } }>(
  migrations: T[],
  name: string,
  allowPrefix = false,
): T {
  const isAtPath = ({ file }: T): boolean => !!file && (sep + file.path).endsWith(sep + normalize(name));
  const exact =
    migrations.find(({ stem }) => stem === name) ??
    migrations.find(({ stem }) => stem === stemOf(name)) ??
    migrations.find(isAtPath);
  if (exact) return exact;
  const starting = migrations.filter((migration) => migration.name.startsWith(name));
  // In Umzug, "to: 0" means all migrations, so "0" is never taken for the start of a name such as 001-init.js.
  if (allowPrefix && starting.length === 1 && name !== '0') return starting[0]!;
  const similar = migrations.filter((migration) => migration.name.includes(stemOf(basename(name))));
  if (name === '0' || (/^(?:\d{1,3}|all)$/.test(name) && starting.length === 0)) {
    const remedy = Number(name)
      ? `For so many of them, say --step ${name}.`
      : 'To undo them all, say --all, as in "lockstep undo --all".';
    throw new InputError(`No migration is named "${name}".`, remedy);
  }
  throw new InputError(
    `No migration is named "${name}".`,
    similar.length ? `Did you mean ${listSome(namesOf(similar))}?` : 'Run "lockstep status" for the names.',
  );
}

export function namesOf(migrations: { name: string }[]): string[] {
  return migrations.map(({ name }) => name);
}

import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { type Account, type JournalEntry, LOADS_CHECKPOINT } from './journal';
import type { Direction } from '../migrations/loader';
import { HalfAppliedError, HistoryMismatchError } from '../base/errors';
import { count, formatTime, listSome, type Log, shellWord } from '../log/log';
import type { Settings } from '../config/settings';
import { namesOf, whoCanUndo } from './plan';
import { type Migration, releasesOf, type Survey, wasFilledInLater } from './survey';

export const BY_HAND = 'To repair it by hand';

const isIn = (dir: string, { name }: Migration): boolean => existsSync(join(dir, name));

const DISAGREEMENTS = [
  {
    event: 'history.ahead',
    concerns: (migration: Migration, dir: string) => migration.state === 'missing' && !isIn(dir, migration),
    says: 'The database is ahead of the files. Applied, but missing here',
    remedy: 'Deploy a version that has the missing files.',
  },
  {
    event: 'history.ahead',
    concerns: (migration: Migration, dir: string) => migration.state === 'missing' && isIn(dir, migration),
    says: 'Applied, but passed over by this command',
    remedy: 'Run it with the command and settings that applied the files.',
  },
  {
    event: 'history.out-of-order',
    concerns: ({ outOfOrder }: Migration) => outOfOrder,
    says: 'Pending, but older than an applied migration',
    remedy: 'Rename the pending files so that they sort last.',
  },
  {
    event: 'history.changed',
    concerns: ({ state }: Migration) => state === 'changed',
    says: 'Changed after being applied',
    remedy: 'Restore the changed files, or accept each with "lockstep resolve NAME --as applied".',
  },
];

/** Warns where the history and the files disagree. Under MIGRATE_STRICT it refuses that. */
export function checkAgreement({ migrations }: Survey, settings: Settings, log: Log): void {
  const found = DISAGREEMENTS.flatMap((kind) => {
    const concerned = migrations.filter((migration) => kind.concerns(migration, settings.dir));
    const names = namesOf(concerned);
    // The remedy names one file. Of the skeletons that were filled in after being applied, it is the first, since the
    // later ones may need what that one creates.
    const example = concerned.find(wasFilledInLater) ?? concerned.at(-1)!;
    const missing = concerned.filter(({ file }) => !file);
    const message = `${kind.says}: ${listSome(names)}. ${whoCanUndo(missing)}`.trim();
    return names.length ? { ...kind, names, example, message, releases: releasesOf(missing) } : [];
  });
  for (const { event, message, names, example, releases } of found) {
    const remedy = event === 'history.changed' ? remedyForChanged(example, settings) : undefined;
    log.warn(event, message, { migration: names[0], migrations: names, remedy, ...(releases.length && { releases }) });
  }
  warnOfOrder(migrations, log);
  warnOfLostSeeds(migrations, settings, log);
  for (const { name } of migrations.filter(({ state, file }) => state === 'half-applied' && !file)) {
    log.warn('history.half-applied', `${name}, of a newer release, is half-applied and needs a person.`, {
      migration: name,
    });
  }
  if (settings.strict && found.length) {
    throw new HistoryMismatchError(
      found.map(({ message }) => message).join(' '),
      `${found.map(({ remedy }) => remedy).join(' ')} Or run once with MIGRATE_STRICT=false.`,
      { migration: found[0]!.names[0] },
    );
  }
}

function warnOfLostSeeds(seeders: Migration[], { seedsOf, placeFlags }: Settings, log: Log): void {
  const names = namesOf(seeders.filter(({ entry }) => seedsOf && entry?.outlived));
  if (names.length === 0) return;
  const message = `Every migration has been applied again since ${listSome(names)} ran, so those rows may be gone.`;
  const remedy = `To seed afresh, first run "${['lockstep undo --seeders --all', ...placeFlags].join(' ')}".`;
  log.warn('seeds.outlived', message, { migration: names[0], migrations: names, remedy });
}

function remedyForChanged(migration: Migration, settings: Settings): string {
  const { name } = migration;
  if (wasFilledInLater(migration)) return `It was empty then. To run it now, ${howToRunAgain(name, settings)}.`;
  const redo = settings.seedsOf ? '' : `To try it on a development database, ${howToRunAgain(name, settings)}. `;
  return `A changed file is not run again. ${redo}To accept it as it is, run "${resolveCommand(name, 'applied', settings)}".`;
}

export function remedyForChangedUndo(migration: Migration, settings: Settings): string {
  return wasFilledInLater(migration)
    ? `It was empty when it was applied, so there is nothing to undo. Run "${resolveCommand(migration.name, 'pending', settings)}".`
    : 'The file has changed since it was applied, and this ran its new "down". To run the one that was applied, add --as-applied.';
}

export function howToRunAgain(name: string, settings: Settings): string {
  if (settings.seedsOf) return `run "${resolveCommand(name, 'pending', settings)}" and seed again`;
  return `run "${['lockstep redo', shellWord(name), ...settings.placeFlags].join(' ')}"`;
}

/** Names sort as text, as under sequelize-cli, and that puts 10 before 2. */
function warnOfOrder(migrations: Migration[], log: Log): void {
  const files = migrations.filter(({ file }) => file);
  const versionOf = ({ name }: Migration): string => /^V\d+(?:[._]\d+)*|^\D{0,12}\d+(?:\.\d+)*/.exec(name)?.[0] ?? '';
  const at = files.findIndex((later, at) => {
    const earlier = files[at - 1];
    if (!earlier || (earlier.state !== 'pending' && later.state !== 'pending')) return false;
    const [first, second] = [versionOf(earlier), versionOf(later)];
    return second !== '' && first.length > second.length && first.localeCompare(second, 'en', { numeric: true }) > 0;
  });
  if (at < 0) return;
  const names = namesOf(files.slice(at - 1, at + 1));
  const message = `${names[0]} runs before ${names[1]}, since names sort as text. If that is not meant, pad the numbers with zeros.`;
  log.warn('files.order', message, { migration: names[0], migrations: names });
}

export function refuseHalfApplied(migrations: Migration[], settings: Settings): void {
  const migration = migrations.find(({ state }) => state === 'half-applied');
  if (!migration?.entry) return;
  const message = `${migration.name} is half-applied: ${describeProgress(migration.entry)}.`;
  throw halfApplied(migration, directionOf(migration), settings, message);
}

/**
 * Refuses a plan that has to apply or undo a pruned file. A checkpoint can only be loaded whole and into an empty
 * database, so it cannot stand in for single files.
 */
export function refusePruned(plan: Migration[], direction: Direction): void {
  const pruned = namesOf(plan.filter(({ file }) => file?.isPruned));
  if (pruned.length === 0) return;
  const [what, remedy] =
    direction === 'up'
      ? [
          'The database lacks',
          'First apply that with a version that still has the files. An empty database loads the whole checkpoint.',
        ]
      : ['Cannot undo', 'Run the undo with a version that still has the files.'];
  throw new HistoryMismatchError(`${what} ${listSome(pruned)}, which a squash has pruned.`, remedy, {
    migration: pruned[0],
  });
}

/**
 * Under --resume, moves the half-applied migration that can be resumed to the front of the plan. Throws if any other
 * migration is half-applied.
 */
export function resuming(all: Migration[], plan: Migration[], direction: Direction, settings: Settings): Migration[] {
  const isResumable = (migration: Migration): boolean =>
    migration.state === 'half-applied' && directionOf(migration) === direction && !!migration.account?.packed;
  const first = settings.resume ? plan.find(isResumable) : undefined;
  refuseHalfApplied(
    all.filter((migration) => migration !== first),
    settings,
  );
  return first ? [first, ...plan.filter((migration) => migration !== first)] : plan;
}

export function directionOf({ entry }: Migration): Direction {
  return entry?.state === 'reverting' ? 'down' : 'up';
}

export function halfApplied(
  { name, entry, account }: Migration,
  direction: Direction,
  settings: Settings,
  message: string,
): HalfAppliedError {
  const obstacle =
    account?.obstacle ?? (account || !settings.resume ? undefined : 'nothing says which statements had committed');
  const offer = account?.packed
    ? `Correct what failed, and go on from there with "${resumeCommand(name, direction, settings)}". `
    : '';
  const remedy =
    entry?.last_statement === LOADS_CHECKPOINT
      ? remedyForLoad(name, settings)
      : (obstacle === undefined ? offer : obstacle && `It cannot be resumed: ${obstacle}. `) +
        remedyForHalfApplied(name, settings);
  const details = { migration: name, statement: entry?.last_statement ?? undefined, committed: committedIn(account) };
  return new HalfAppliedError(message, remedy, details);
}

/** @param name is the first migration, which has the mark for the whole checkpoint. */
export function remedyForLoad(name: string, settings: Settings): string {
  return `The database was empty before it began to load the checkpoint. Make it anew, or drop what is in it now and run "${resolveCommand(name, 'pending', settings)}".`;
}

/**
 * The command that resumes a migration. It has --name unless this run was to apply every pending file, so that it
 * applies no more than the user had asked for.
 */
export function resumeCommand(name: string, direction: Direction, settings: Settings): string {
  const { action, seedsOf, phase, placeFlags } = settings;
  const isLimited = [settings.to, settings.from, settings.name, settings.step].some((limit) => limit !== undefined);
  const runsAll = direction === 'up' && (action === 'up' || action === 'seed') && !isLimited;
  return [
    'lockstep',
    direction === 'down' ? 'undo' : seedsOf ? 'seed' : 'up',
    ...(runsAll ? [] : ['--name', shellWord(name)]),
    ...(runsAll && !seedsOf && phase !== 'all' ? ['--phase', phase] : []),
    ...(direction === 'down' && seedsOf ? ['--seeders'] : []),
    '--resume',
    ...placeFlags,
  ].join(' ');
}

export function committedIn(account: Account | undefined): string[] | undefined {
  return account && [...account.committed, ...(account.isCut ? ['… and more'] : [])];
}

export function describeProgress(entry: JournalEntry): string {
  const run = `the ${entry.state === 'applying' ? 'run' : 'undo'} by ${entry.run_by} at ${formatTime(entry.started_at ?? '')} UTC`;
  const last = entry.last_statement ? `, and last began: ${entry.last_statement}` : '';
  const done = `${entry.error ? '' : 'at least '}${count(entry.statements_done, 'statement')}`;
  return `${run} finished ${done}${last}${entry.error ? ` (${entry.error})` : ''}`;
}

export function resolveCommand(name: string, verdict: string, { placeFlags, seedsOf }: Settings): string {
  return ['lockstep resolve', shellWord(name), '--as', verdict, ...(seedsOf ? ['--seeders'] : []), ...placeFlags].join(
    ' ',
  );
}

export function remedyForHalfApplied(name: string, settings: Settings): string {
  const resolve = (verdict: string): string => resolveCommand(name, verdict, settings);
  return (
    `${BY_HAND}, bring the database to its state after "up" and run ` +
    `"${resolve('applied')}", or to its state before that and run "${resolve('pending')}".`
  );
}

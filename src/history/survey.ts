import { type Change, type Changed, changesThatApplied } from './changes';
import { accountIn, SENT_NOTHING } from './journal';
import { type History, type Holdings, type Stored } from './store';
import type { MigrationFile } from '../migrations/folder';
import { byName, stemOf } from '../migrations/names';
import type { MigrationState } from '../context/status';

/** What the files, the history and the journal together say about one migration. */
export interface Migration extends Stored, Changed {
  stem: string;
  file?: MigrationFile;
  /**
   * Whether it is pending though a later file is applied. That is normal for a post-deploy file, so it is false for
   * one.
   */
  outOfOrder: boolean;
  /** The change that applied it. This is set only once `noteChanges` has been called. */
  change?: Change;
}

export interface Survey extends Holdings<Migration> {
  /** The last change that was not a failure. This is set only once `noteChanges` has been called. */
  latestChange?: Change;
}

export function isApplied({ recordedAs }: Migration): boolean {
  return recordedAs.length > 0;
}

/**
 * Whether the file was applied as an empty skeleton, and edited afterwards. Its present `down` would undo work that
 * never ran.
 */
export function wasFilledInLater({ state, entry }: Migration): boolean {
  return state === 'changed' && entry?.last_statement === SENT_NOTHING;
}

export function isMarked({ state }: Migration): boolean {
  return state === 'running' || state === 'half-applied';
}

/** Whether the migration has a file in the folder, and is pending, running or half-applied. */
export function isOutstanding(migration: Migration): boolean {
  return migration.file !== undefined && (!isApplied(migration) || isMarked(migration));
}

export function surveyOf(files: MigrationFile[], history: History): Survey {
  const byStem = new Map<string, Migration>();
  const migrationFor = (name: string): Migration => {
    const stem = stemOf(name);
    if (!byStem.has(stem)) byStem.set(stem, { name, stem, state: 'pending', recordedAs: [], outOfOrder: false });
    return byStem.get(stem)!;
  };

  for (const file of files) migrationFor(file.name).file = file;
  for (const name of history.names) migrationFor(name).recordedAs.push(name);
  for (const entry of history.entries) {
    if (entry.outlived && entry.state !== 'applied') continue;
    // An entry counts only if the history table agrees with it, since another tool may have applied or undone the
    // migration since. An "applying" entry must have no row there, and any other entry must have one.
    const known = byStem.get(stemOf(entry.name));
    if ((entry.state === 'applying') !== Boolean(known && isApplied(known))) migrationFor(entry.name).entry = entry;
  }

  const migrations = [...byStem.values()].sort(byName);
  const newestApplied = migrations.findLastIndex(isApplied);
  for (const [at, migration] of migrations.entries()) {
    migration.state = stateOf(migration, history);
    if (isMarked(migration)) migration.account = accountIn(history.entries, migration.entry!.name);
    migration.outOfOrder = migration.state === 'pending' && at < newestApplied && !migration.file?.isPostDeploy;
  }
  // Each run that writes adds an entry for every applied migration that lacks one. So a migration without an entry was
  // applied later than all that have one.
  const orderOf = ({ entry }: Migration): number => entry?.apply_order ?? Number.MAX_SAFE_INTEGER;
  return { migrations, applied: migrations.filter(isApplied).sort((a, b) => orderOf(a) - orderOf(b)), history };
}

export function noteChanges(survey: Survey, changes: Change[]): void {
  const { applied } = survey;
  survey.latestChange = changes.findLast(({ action }) => action !== 'failed');
  const found = changesThatApplied(applied, changes);
  for (const migration of applied) migration.change = found.get(migration.stem);
}

/** The releases that applied these, in the order in which they first occur. */
export function releasesOf(migrations: Migration[]): string[] {
  return [...new Set(migrations.flatMap(({ change }) => change?.release_name ?? []))];
}

function stateOf(migration: Migration, { liveSessions }: History): MigrationState {
  const { entry, file } = migration;
  if (entry && entry.state !== 'applied') return liveSessions.includes(entry.session_id) ? 'running' : 'half-applied';
  if (!isApplied(migration)) return 'pending';
  if (!file) return 'missing';
  if (file.isPruned) return 'applied';
  // Checksums are compared only if the names are equal. If 1-a.ts was applied and the folder has the compiled 1-a.js,
  // the checksum differs though nothing was edited.
  return entry?.checksum && entry.name === file.name && entry.checksum !== file.checksum ? 'changed' : 'applied';
}

import { HistoryMismatchError } from '../base/errors';
import type { Database } from './database';
import { SETTLED, UNTRACKED } from './journal';
import { choosesSchema, isSkeleton, tablesNamedBy } from '../migrations/effects';
import { stemOf } from '../migrations/names';
import { count, listSome } from '../log/log';
import type { Settings } from '../config/settings';
import { resolveCommand } from './checks';
import { namesOf } from './plan';
import type { Migration, Survey } from './survey';

/** Pending migrations whose work seems to be done already. One `lockstep resolve` settles all of them. */
export interface HistoryConflict {
  migrations: Migration[];
  /** The missing migration that has the same content. */
  renamedFrom?: Migration;
  /**
   * The name of a journal row that notes that the conflict is settled. It is needed if the cause outlasts the verdict,
   * as another history table does.
   */
  settledAs?: string;
  message: string;
  /** How to end the conflict without `lockstep resolve`, such as by giving a file its old name. */
  remedy: string;
  /** What to rule out before anything else, where `lockstep resolve` may be the wrong answer. */
  warning?: string;
}

const MAY_BE_A_TENANT = 'If that schema is a tenant, run this with --tenants, and resolve nothing. ';

export async function findConflicts(
  survey: Survey,
  database: Database,
  settings: Settings,
): Promise<HistoryConflict[]> {
  const pending = survey.migrations.filter(({ state }) => state === 'pending');
  if (pending.length === 0) return [];
  const conflicts = [
    ...untrackedSeeds(survey, pending),
    ...(survey.history.names.length || settings.seedsOf
      ? renames(survey, pending, settings)
      : await lostHistories(survey, pending, database)),
    ...(await marksElsewhere(pending, database)),
  ];
  return conflicts.filter(({ settledAs }) => !survey.history.entries.some(({ name }) => name === settledAs));
}

export function refuseConflicts(conflicts: HistoryConflict[], plan: Migration[], settings: Settings): void {
  const planned = new Set(plan);
  const [conflict, ...others] = conflicts.filter(({ migrations }) =>
    migrations.some((migration) => planned.has(migration)),
  );
  if (!conflict) return;
  const { name } = conflict.migrations[0]!;
  const [applied, pending] = ['applied', 'pending'].map((verdict) => resolveCommand(name, verdict, settings));
  const them = conflict.migrations.length > 1 ? 'them all' : 'it';
  const more = others.length ? ` So may ${listSome(namesOf(others.flatMap(({ migrations }) => migrations)))}.` : '';
  throw new HistoryMismatchError(
    conflict.message + more,
    `${conflict.warning ?? ''}If that work is done, run "${applied}" to record ${them}, or ${conflict.remedy}. To run ${them} even so, run "${pending}" first.`,
    { migration: name },
  );
}

function renames({ migrations }: Survey, pending: Migration[], { target }: Settings): HistoryConflict[] {
  const applied = new Map<string, Migration[]>();
  for (const migration of migrations) {
    const checksum = migration.entry?.checksum;
    if (checksum) applied.set(checksum, [...(applied.get(checksum) ?? []), migration]);
  }
  const numberOf = ({ name }: Migration): string | undefined => /\d+/.exec(name)?.[0];
  const taken = new Set<Migration>();

  return pending.flatMap((migration) => {
    const twins = applied.get(migration.file!.checksum) ?? [];
    const missing = twins.filter((twin) => twin.state !== 'applied' && !taken.has(twin));
    // A twin is an applied migration with the same content. If one is still in the folder, the project repeats this
    // file on purpose. The pending file then counts as renamed only from a twin with the same number in its name.
    const isRepeated = twins.some(({ state }) => state === 'applied');
    const renamedFrom =
      missing.find((twin) => numberOf(twin) === numberOf(migration)) ?? (isRepeated ? undefined : missing[0]);
    if (!renamedFrom || isSkeleton(migration.file!, target.dialect)) return [];
    taken.add(renamedFrom);
    const message = `${migration.name} has the content of ${renamedFrom.name}, as that was when it was applied, so it may be that file renamed.`;
    return { migrations: [migration], renamedFrom, message, remedy: 'give it its old name' };
  });
}

/**
 * Looks for signs that an empty history table does not mean a new database. Its rows may have been deleted, or the real
 * history may be another table.
 */
async function lostHistories(
  { history }: Survey,
  pending: Migration[],
  { engine, store }: Database,
): Promise<HistoryConflict[]> {
  const { tables, otherHistories } = await engine.tables.lookAround();
  const among = (rows: { name: string; checksum?: string | null }[]): Migration[] => {
    const byStem = new Map(rows.map((row) => [stemOf(row.name), row]));
    const known = pending.filter(({ stem }) => byStem.has(stem));
    // Two services can both have a 1-init.js. So if every matching name has another checksum, the rows are taken for
    // another project's.
    const differs = ({ stem, file, name }: Migration): boolean => {
      const row = byStem.get(stem)!;
      return row.name === name && Boolean(row.checksum) && row.checksum !== file!.checksum;
    };
    return known.every(differs) ? [] : known;
  };
  const empty = `The history ${engine.tables.history} is empty`;

  const journaled = among(history.entries.filter(({ state }) => state === 'applied'));
  const named = tablesNamedBy(journaled.map(({ file }) => file!));
  const standing = tables.filter((table) => named.has(table));
  if (standing.length) {
    const message = `${empty}, but the journal shows ${count(journaled.length, 'migration')} as applied, and their tables are there (${listSome(standing)}).`;
    return [{ migrations: journaled, message, remedy: "restore the history's rows" }];
  }

  for (const other of otherHistories) {
    if (!other.isPathChanged && choosesSchema(pending.map(({ file }) => file!))) continue;
    const migrations = among(await store.readOther(other));
    const message = `${empty}, but ${other.table} shows ${count(migrations.length, 'migration')} of this folder as applied.`;
    if (migrations.length) {
      return [
        {
          migrations,
          message,
          remedy: `set ${other.setting} to go on with that history`,
          warning: other.isInOtherSchema ? MAY_BE_A_TENANT : undefined,
          settledAs: `${SETTLED}fresh start`,
        },
      ];
    }
  }
  return [];
}

/**
 * Finds pending migrations that have a mark under another history. The journal keys a mark by the history table's name,
 * so the mark stays under the old name when that table is renamed.
 */
async function marksElsewhere(pending: Migration[], { store }: Database): Promise<HistoryConflict[]> {
  return (await store.readOtherMarks()).flatMap(({ name, history, run_id }) => {
    const migrations = pending.filter(({ stem, file }) => stem === stemOf(name) && !choosesSchema([file!]));
    const message = `${name} is half-applied, or still running, under the history ${history}.`;
    return migrations.length
      ? { migrations, message, remedy: 'settle it under that history', settledAs: SETTLED + run_id }
      : [];
  });
}

function untrackedSeeds({ history }: Survey, pending: Migration[]): HistoryConflict[] {
  const ran = new Set(history.entries.filter(({ error }) => error === UNTRACKED).map(({ name }) => stemOf(name)));
  const migrations = pending.filter(({ stem }) => ran.has(stem));
  const message = `${listSome(namesOf(migrations))} ran untracked, under one of sequelize-cli's commands.`;
  return migrations.length ? [{ migrations, message, remedy: 'revert that with db:seed:undo:all' }] : [];
}

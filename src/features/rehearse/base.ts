import { ignore, InputError } from '../../base/errors';
import type { Run } from '../../context/run';
import { listMigrations, type MigrationFile } from '../../migrations/folder';
import { checksumOf } from '../../migrations/text';
import { BASE_REMEDY } from './base-folder';
import { acceptedRules, type Finding, finding } from './findings/findings';

/** How the migrations folder differs from the one on the main branch. */
export interface Branch {
  /** The files of the main branch, in the version that production has. */
  merged: MigrationFile[];
  added: MigrationFile[];
  /** The findings for files that are changed or out of order, by file name. */
  findings: Map<string, Finding>;
}

const QUIET = { debug: ignore, info: ignore, warn: ignore, error: ignore, showsSql: false };

export function compareWithBase({ settings }: Run, files: MigrationFile[], baseDir: string): Branch {
  const base = listBase(baseDir, settings);
  const byStem = new Map(files.map((file) => [file.stem, file]));
  const stems = new Set(base.map(({ stem }) => stem));
  const added = files.filter(({ stem }) => !stems.has(stem));
  const findings = new Map<string, Finding>();
  const undoOf = ({ downPath }: MigrationFile): string | undefined => downPath && checksumOf(downPath);

  const merged = base.map((old) => {
    const same = byStem.get(old.stem);
    // For an unchanged file, the one in the project's folder is used. It can import its helpers and packages, which the
    // base's copy, in another folder, may not find.
    const hasSameUndo = same && (same.isPruned || old.isPruned || undoOf(same) === undoOf(old));
    if (hasSameUndo && same.name === old.name && same.checksum === old.checksum) return same;
    const twin = same ? -1 : added.findIndex(({ checksum }) => checksum === old.checksum);
    const now = same ?? (twin < 0 ? undefined : added.splice(twin, 1)[0]);
    const what = !now ? 'removed' : now.name === old.name ? 'changed' : `renamed to ${now.name}`;
    const message = `${old.name} is merged, and was ${what}. A database that has applied it will not follow.`;
    const remedy = twin < 0 ? 'Restore it, and put the change in a new migration.' : 'Give it its old name back.';
    const accepted = (now ? [now] : added).some((file) => acceptedRules(file).includes('merged-file-changed'));
    findings.set(old.name, { ...finding('merged-file-changed', old.name, message, remedy), accepted });
    return old;
  });

  const last = merged.at(-1)?.name ?? '';
  for (const { name } of added.filter(({ name }) => name < last)) {
    const message = `It sorts before the merged ${last}, so a new database runs them in another order than production.`;
    findings.set(name, finding('out-of-order', name, message, 'Rename it with a later timestamp.'));
  }
  return { merged, added, findings };
}

function listBase(dir: string, settings: Run['settings']): MigrationFile[] {
  try {
    return listMigrations({ ...settings, dir, allowEmpty: true }, QUIET);
  } catch (error) {
    if (!(error instanceof InputError) || !error.remedy.includes('MIGRATE_DIR')) throw error;
    throw Object.assign(error, {
      remedy: BASE_REMEDY,
    });
  }
}

import { type Dirent, readdirSync, statSync } from 'node:fs';
import { sep } from 'node:path';
import { codeOf, InputError, messageOf } from '../base/errors';
import { listSome, type Log } from '../log/log';
import { CHECKPOINT, readCheckpoint } from './checkpoint';
import { type Directives, directivesIn } from './directives';
import { byName, stemOf } from './names';
import { pairUndoFiles } from './sql-names';
import { readText, scan } from './text';

const MAX_ENTRIES = 50_000;
const CANDIDATE = /^[^.].*\.(?:[cm]?[jt]s|coffee|sql)$/s;
const LOOKALIKE = /^[^.].*\.(?:[cm]?[jt]sx?|coffee|(?:p|pg|my)?sql|ddl)(?:\.txt)?\s*$|^v?\d.*\.(?:go|java|py|rb)$/is;
const FOLDER_SETTING = { migrations: 'MIGRATE_DIR', seeders: 'MIGRATE_SEEDERS_PATH' };
const DECLARATION = /\.d\.[cm]?ts$/;
const TAKEN_BY_SEQUELIZE_CLI = /\.(?:c?[jt]s|coffee)$/;

export interface MigrationFile extends Directives {
  name: string;
  stem: string;
  path: string;
  /** The undo file beside a SQL file. */
  downPath?: string;
  /** Whether the file has been deleted, and the checkpoint stands for it. `path` is then the checkpoint's. */
  isPruned?: boolean;
  checksum: string;
}

interface FolderSettings {
  dir: string;
  allowEmpty: boolean;
  coffee: boolean;
  sql?: boolean;
  asSequelizeCli: boolean;
  seedsOf?: object;
}

/** The folder's migrations, in the order in which they apply. */
export function listMigrations(settings: FolderSettings, log: Log): MigrationFile[] {
  const { dir } = settings;
  const kind = settings.seedsOf ? 'seeders' : 'migrations';
  const names = choose(listCandidates(dir, log, kind), settings, log);
  const undos = pairUndoFiles(names, dir, log);
  const undoNames = new Set(undos.values());
  const files = new Map<string, MigrationFile>();

  for (const name of names.filter((name) => !undoNames.has(name))) {
    const stem = stemOf(name);
    const twin = files.get(stem);
    if (twin) {
      throw new InputError(
        `${twin.name} and ${name} in ${dir} are the same migration.`,
        'Keep one of them. Compiled files belong in another folder than their source.',
      );
    }
    const path = dir + sep + name;
    const downPath = undos.has(name) ? dir + sep + undos.get(name) : undefined;
    const { checksum, notes } = scan(path);
    files.set(stem, { name, stem, path, downPath, checksum, ...(!settings.seedsOf && directivesIn(notes)) });
  }

  const checkpoint = settings.seedsOf ? undefined : readCheckpoint(dir);
  for (const { name, checksum } of checkpoint?.isPruned ? checkpoint.files : []) {
    const stem = stemOf(name);
    if (!files.has(stem)) files.set(stem, { name, stem, path: dir + sep + CHECKPOINT, checksum, isPruned: true });
  }

  if (files.size === 0 && !settings.allowEmpty) {
    throw new InputError(
      `There are no ${kind} in ${dir}.`,
      `Copy or mount them there, or point ${FOLDER_SETTING[kind]} at them. If none is right, set MIGRATE_ALLOW_EMPTY=true.`,
    );
  }
  return [...files.values()].sort(byName);
}

/** The names of the files that could be migrations. Warns of entries that only look like one, such as 1-a.JS. */
export function listCandidates(dir: string, log?: Log, kind: 'migrations' | 'seeders' = 'migrations'): string[] {
  let entries: Dirent[];
  try {
    entries = readdirSync(dir, { withFileTypes: true });
  } catch (error) {
    const why = codeOf(error) === 'ENOENT' ? 'does not exist' : `cannot be read: ${messageOf(error)}`;
    throw new InputError(
      `The ${kind} folder ${dir} ${why}.`,
      `Copy or mount it there, or set ${FOLDER_SETTING[kind]}.`,
    );
  }
  if (entries.length > MAX_ENTRIES) {
    throw new InputError(
      `${dir} has ${entries.length} entries, more than the limit of ${MAX_ENTRIES}.`,
      'Check MIGRATE_DIR, or squash old migrations.',
    );
  }
  // A broken symbolic link stays in the list, so that reading it fails with an error instead of its being skipped.
  const isFile = (entry: Dirent): boolean =>
    entry.isSymbolicLink()
      ? statSync(dir + sep + entry.name, { throwIfNoEntry: false })?.isFile() !== false
      : entry.isFile();
  const lookalikes = entries.flatMap((entry) => {
    if (entry.isDirectory() && !entry.name.startsWith('.')) {
      // A sub-folder gets a warning if it seems to hold migrations. Some tools keep a numbered folder for each
      // migration, and Flyway's files may be sorted into folders.
      const inside = /^v?\d/i.test(entry.name) ? LOOKALIKE : /^V[\d._]+__.*\.sql$/;
      return namesIn(dir + sep + entry.name).some((name) => inside.test(name)) ? `${entry.name}/` : [];
    }
    return LOOKALIKE.test(entry.name) && !CANDIDATE.test(entry.name) ? entry.name : [];
  });
  warnPassedOver(log, lookalikes, 'a migration is a file in the folder itself, with a known extension in lower case');
  return entries
    .filter((entry) => CANDIDATE.test(entry.name) && !DECLARATION.test(entry.name) && isFile(entry))
    .map((entry) => entry.name);
}

function choose(names: string[], settings: FolderSettings, log: Log): string[] {
  const passOver = (from: string[], unwanted: (name: string) => boolean, why: string): string[] => {
    warnPassedOver(log, from.filter(unwanted), why);
    return from.filter((name) => !unwanted(name));
  };
  const isSql = (name: string): boolean => name.endsWith('.sql');

  const listsOthers = (name: string): boolean => {
    const text = stemOf(name) === 'index' ? readText(settings.dir + sep + name).content : '';
    return text !== '' && names.some((other) => other !== name && text.includes(`./${stemOf(other)}`));
  };

  const files = passOver(names, listsOthers, 'it lists the migrations, and is none itself');
  const known = passOver(files, (name) => name.endsWith('.coffee') && !settings.coffee, 'CoffeeScript needs --coffee');
  if (settings.asSequelizeCli) {
    const why = 'sequelize-cli does not run these, so neither do the db: commands';
    return passOver(known, (name) => !TAKEN_BY_SEQUELIZE_CLI.test(name), why);
  }
  if (settings.sql === false) return known.filter((name) => !isSql(name));
  if (settings.sql === undefined && known.some(isSql) && !known.every(isSql)) {
    throw new InputError(
      `${settings.dir} holds both scripts and SQL files (${listSome(known.filter(isSql))}).`,
      'Set MIGRATE_SQL=true if the SQL files are migrations, or MIGRATE_SQL=false if they are helpers.',
    );
  }
  return known;
}

function warnPassedOver(log: Log | undefined, files: string[], why: string): void {
  if (files.length) log?.warn('files.passed-over', `Passed over ${listSome(files)}: ${why}.`, { files });
}

function namesIn(dir: string): string[] {
  try {
    return readdirSync(dir);
  } catch {
    // A folder that cannot be read, such as a volume's lost+found, is taken for empty.
    return [];
  }
}

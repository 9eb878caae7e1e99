import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { dirname, extname, join, relative } from 'node:path';
import { codeOf, InputError, messageOf } from '../base/errors';
import { listCandidates } from '../migrations/folder';
import { tokensOf, usesModuleSyntax } from '../migrations/script-tokens';
import { readText } from '../migrations/text';
import { isInModulePackage } from '../migrations/transpiler';
import type { Run } from '../context/run';
import type { LocalSettings } from '../config/settings';
import type { Style } from './skeletons';

// A name of this length, with the timestamp and the extension, stays within a file system's limit of 255 bytes.
const LONGEST_NAME_BYTES = 200;

/** A migration that is yet to be written. */
export interface NewFile {
  stem: string;
  style: Style;
}

export function newFile(settings: LocalSettings, asked: string): NewFile {
  const name = asked.trim().replace(/\s+/g, '-');
  if (/[/\\:*?"<>|\p{Cc}]/u.test(name) || Buffer.byteLength(name) > LONGEST_NAME_BYTES) {
    throw new InputError(
      'That name cannot be part of a file name.',
      `Use up to ${LONGEST_NAME_BYTES} bytes, with none of / \\ : * ? " < > |`,
    );
  }
  const existing = existingNames(settings.dir);
  const stampAt = (time: number): string => new Date(time).toISOString().replace(/\D/g, '').slice(0, 14);
  // If a file already has this timestamp, the next free second is used, so that files created in quick succession keep
  // their order.
  let time = Date.now();
  while (existing.some((file) => file.startsWith(stampAt(time)))) time += 1000;

  const [, bare = name, given] = /^(.+?)\.(?:up\.)?([cm]?[jt]s|sql|coffee)$/.exec(name) ?? [];
  return { stem: `${stampAt(time)}-${bare}`, style: styleOf(settings, existing, given) };
}

/** @param contents maps each file name's ending, such as "js" or "up.sql", to that file's text. */
export function writeMigration(run: Run<LocalSettings>, { stem }: NewFile, contents: Record<string, string>): void {
  const { dir } = run.settings;
  const newest = existingNames(dir).at(-1) ?? '';
  for (const [ending, content] of Object.entries(contents)) {
    writeIfMissing(run, join(dir, `${stem}.${ending}`), content);
  }
  const isSql = (file: string): boolean => file.endsWith('.sql');
  const now = existingNames(dir);
  if (run.settings.sql === undefined && now.some(isSql) && !now.every(isSql)) {
    run.log.warn(
      'files.passed-over',
      'The folder has both scripts and SQL files, so a run needs MIGRATE_SQL to be set.',
    );
  }
  if (newest > stem) {
    run.log.warn('history.out-of-order', `${stem} sorts before ${newest}. Rename it if it must run later.`);
  }
}

/**
 * Chooses a new file's language and style. A format that the user asked for comes first, then that of the folder's
 * newest migration, and then what suits the project.
 */
function styleOf({ dir, cwd, format, coffee, sql, command }: LocalSettings, existing: string[], given?: string): Style {
  const scripts = existing.filter((name) => !name.endsWith('.sql'));
  const model = (sql || scripts.length === 0 ? existing : scripts).at(-1);
  // Commands that are spelt as in sequelize-cli, such as migration:generate, default to JavaScript, as they do there.
  const language = !command.includes(':') && existsSync(join(cwd, 'tsconfig.json')) ? 'ts' : 'js';
  const extension = format ?? given ?? (coffee ? 'coffee' : model ? extname(model).slice(1) : language);
  const sibling = existing.findLast((name) => name.endsWith(`.${extension}`));
  const tokens = sibling ? tokensOf(readText(join(dir, sibling)).content) : undefined;

  const byDefault = extension.startsWith('m') || extension === 'ts' || (extension === 'js' && isInModulePackage(dir));
  const isModule = tokens ? usesModuleSyntax(tokens) && tokens.includes('export') : byDefault;
  return { extension, isModule, takesContext: tokens?.join(' ').includes('( { context') ?? false };
}

export function existingNames(dir: string): string[] {
  return existsSync(dir) ? listCandidates(dir).sort() : [];
}

export function writeIfMissing(
  { log, settings }: Run<LocalSettings>,
  path: string,
  content: string,
  overwrites = false,
): void {
  const shown = relative(settings.cwd, path);
  try {
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, content, { flag: overwrites ? 'w' : 'wx' });
    log.info('file.created', `Created ${shown}`, { path });
  } catch (error) {
    if (codeOf(error) === 'EEXIST' && existsSync(path)) return log.info('file.kept', `Kept ${shown}`, { path });
    throw new InputError(`Cannot write ${shown}: ${messageOf(error)}`, 'Run it where this user may write.');
  }
}

export function makeFolder({ log, settings }: Run<LocalSettings>, path: string): void {
  const shown = `${relative(settings.cwd, path)}/`;
  try {
    if (mkdirSync(path, { recursive: true })) log.info('folder.created', `Created ${shown}`, { path });
  } catch (error) {
    throw new InputError(`Cannot make ${shown}: ${messageOf(error)}`, 'Run it where this user may write.');
  }
}

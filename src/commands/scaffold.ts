import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { dirname, extname, join, relative } from 'node:path';
import { codeOf, InputError, messageOf } from '../base/errors';
import { listCandidates } from '../migrations/folder';
import { tokensOf, usesModuleSyntax } from '../migrations/script-tokens';
import { readText } from '../migrations/text';
import { isInModulePackage } from '../migrations/transpiler';
import type { Run } from '../context/run';
import type { LocalSettings } from '../config/settings';
import { skeleton, type Style } from './skeletons';

// With the timestamp and the extension, it stays within a file system's 255 bytes.
const LONGEST_NAME_BYTES = 200;
const EXAMPLE = `DATABASE_URL=postgres://user:password@localhost:5432/app
TEST_DATABASE_URL=postgres://user:password@localhost:5432/app_test
`;
const FROM_ENVIRONMENT = { use_env_variable: 'DATABASE_URL' };

export function init(run: Run<LocalSettings>): void {
  const { dir, cwd, configFile = join(cwd, 'config', 'config.json') } = run.settings;
  // So that "db:drop --env test" cannot reach the development database.
  const config = JSON.stringify(
    { development: FROM_ENVIRONMENT, test: { use_env_variable: 'TEST_DATABASE_URL' }, production: FROM_ENVIRONMENT },
    null,
    2,
  );
  const isModule =
    /\.m[jt]s$/.test(configFile) || (configFile.endsWith('.js') && isInModulePackage(dirname(configFile)));
  const asScript = `${isModule ? 'export default' : 'module.exports ='} ${config};\n`;

  const hasConfig = existsSync(configFile);
  writeIfMissing(run, configFile, configFile.endsWith('.json') ? `${config}\n` : asScript);
  writeIfMissing(run, join(cwd, '.env.example'), EXAMPLE);
  // An empty folder would be refused.
  if (existingNames(dir).length === 0) writeMigration(run, 'initial');
  run.outcome.headline = hasConfig
    ? 'Ready: fill in a migration, and run "lockstep db:migrate"'
    : 'Ready: set DATABASE_URL, fill in a migration, and run "lockstep up"';
}

export function create(run: Run<LocalSettings>): void {
  const name = run.settings.name!.trim().replace(/\s+/g, '-');
  if (/[/\\:*?"<>|\p{Cc}]/u.test(name) || Buffer.byteLength(name) > LONGEST_NAME_BYTES) {
    throw new InputError(
      'That name cannot be part of a file name.',
      `Use up to ${LONGEST_NAME_BYTES} bytes, with none of / \\ : * ? " < > |`,
    );
  }
  writeMigration(run, name);
  const { command } = run.settings;
  // The two may take the database from different places.
  const next = command.includes(':') ? 'db:migrate' : 'up';
  run.outcome.headline = command.startsWith('seed:')
    ? 'Fill it in, then run it with db:seed:all or seed'
    : `Fill it in, then run "lockstep ${next}"`;
}

function writeMigration(run: Run<LocalSettings>, name: string): void {
  const { dir } = run.settings;
  const existing = existingNames(dir);
  // One second on, where another file has this one, so that files made in a row keep their order.
  const stampAt = (time: number): string => new Date(time).toISOString().replace(/\D/g, '').slice(0, 14);
  let time = Date.now();
  while (existing.some((file) => file.startsWith(stampAt(time)))) time += 1000;

  const [, bare = name, given] = /^(.+?)\.(?:up\.)?([cm]?[jt]s|sql|coffee)$/.exec(name) ?? [];
  const stem = `${stampAt(time)}-${bare}`;
  for (const [ending, content] of Object.entries(skeleton(styleOf(run.settings, existing, given)))) {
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
  const newest = existing.at(-1) ?? '';
  if (newest > stem) {
    run.log.warn('history.out-of-order', `${stem} sorts before ${newest}. Rename it if it must run later.`);
  }
}

/** As asked, or else like the folder's newest migration, or else like the project. */
function styleOf({ dir, cwd, format, coffee, sql, command }: LocalSettings, existing: string[], given?: string): Style {
  const scripts = existing.filter((name) => !name.endsWith('.sql'));
  const model = (sql || scripts.length === 0 ? existing : scripts).at(-1);
  // sequelize-cli's own spellings write JavaScript.
  const language = !command.includes(':') && existsSync(join(cwd, 'tsconfig.json')) ? 'ts' : 'js';
  const extension = format ?? given ?? (coffee ? 'coffee' : model ? extname(model).slice(1) : language);
  const sibling = existing.findLast((name) => name.endsWith(`.${extension}`));
  const tokens = sibling ? tokensOf(readText(join(dir, sibling)).content) : undefined;

  const byDefault = extension.startsWith('m') || extension === 'ts' || (extension === 'js' && isInModulePackage(dir));
  const isModule = tokens ? usesModuleSyntax(tokens) && tokens.includes('export') : byDefault;
  return { extension, isModule, takesContext: tokens?.join(' ').includes('( { context') ?? false };
}

function existingNames(dir: string): string[] {
  return existsSync(dir) ? listCandidates(dir).sort() : [];
}

function writeIfMissing({ log, settings }: Run<LocalSettings>, path: string, content: string): void {
  const shown = relative(settings.cwd, path);
  try {
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, content, { flag: 'wx' });
    log.info('file.created', `Created ${shown}`, { path });
  } catch (error) {
    if (codeOf(error) === 'EEXIST' && existsSync(path)) return log.info('file.kept', `Kept ${shown}`, { path });
    throw new InputError(`Cannot write ${shown}: ${messageOf(error)}`, 'Run it where this user may write.');
  }
}

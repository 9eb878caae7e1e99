import { existsSync } from 'node:fs';
import { dirname, relative, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { InputError, LockstepError, messageOf } from '../base/errors';
import { readExactText, readText } from '../migrations/text';
import { flagOf } from './definitions';

/** One environment of a sequelize-cli config file. */
export type Config = Record<string, unknown>;

export interface ProjectConfig {
  /** The file and section, for messages. */
  source: string;
  file: string;
  section: string;
  config: Config;
  /** The whole config file, with all its sections. */
  whole: Config;
}

const CHOOSES_DATABASE = ['config', 'env', 'url', 'migrations-path', 'seeders-path'];

/**
 * Reads `.sequelizerc`, or the file that --options-path names. The result's keys are flags, such as "migrations-path".
 */
export async function readOptionsFile(given: string | undefined, cwd: string): Promise<Record<string, string>> {
  const path = resolve(cwd, given ?? '.sequelizerc');
  if (!given && !existsSync(path)) return {};
  const entries = Object.entries(await loadObject(path));
  const isPlain = (value: unknown): boolean => ['string', 'number', 'boolean'].includes(typeof value) && value !== '';
  const [misfit] =
    entries.find(([key, value]) => CHOOSES_DATABASE.includes(flagOf(key)) && value && !isPlain(value)) ?? [];
  if (misfit) {
    throw new InputError(
      `"${misfit}" in ${relative(cwd, path)} is not a string, and going on without it could migrate another database.`,
      misfit === 'config' ? 'Give the path of the config file, and not its content.' : 'Give it as a string.',
    );
  }
  return Object.fromEntries(
    entries.filter(([, value]) => isPlain(value)).map(([key, value]) => [flagOf(key), String(value)]),
  );
}

export function findConfigFile(given: string | undefined, cwd: string): string | undefined {
  if (given) return resolve(cwd, given);
  const usual = ['js', 'json', 'cjs', 'mjs'].map((extension) => resolve(cwd, `config/config.${extension}`));
  return usual.find((path) => existsSync(path));
}

/**
 * @param environment gives the name of the section. It is called after the file has loaded, since many config files
 * load dotenv, which may set NODE_ENV.
 * @param needed is whether the database has to come from this file.
 */
export async function readConfigFile(
  path: string,
  cwd: string,
  environment: () => string,
  needed: boolean,
): Promise<ProjectConfig | undefined> {
  const whole = await loadObject(path);
  const [file, name] = [relative(cwd, path), environment()];
  if (isObject(whole[name])) return { source: `${file} (${name})`, file, section: name, config: whole[name], whole };
  if (
    ['dialect', 'url', 'use_env_variable', 'database', 'replication'].some((key) => key in whole) ||
    movesHistory(whole)
  ) {
    return { source: file, file, section: name, config: whole, whole };
  }
  // A missing section is an error too if another section moves the history table. Without that option, Lockstep would
  // look in the default place, find no history, and take every migration for pending.
  if (!needed && !Object.values(whole).filter(isObject).some(movesHistory)) return undefined;
  throw new InputError(
    `${file} has no environment "${name}".`,
    `Choose one with --env or NODE_ENV: ${Object.keys(whole).join(', ')}.`,
  );
}

function movesHistory(config: Config): boolean {
  return Object.keys(config).some((key) => /^(?:migrationStorage|schema$|searchPath$)/.test(key));
}

export function isObject(value: unknown): value is Config {
  return typeof value === 'object' && value !== null;
}

async function loadObject(path: string): Promise<Config> {
  let value: unknown;
  try {
    value = await loadExport(path);
    if (typeof value === 'function') {
      const produce = value as () => unknown;
      value = await (produce.length === 1 ? promisify(produce)() : produce());
    }
  } catch (error) {
    if (error instanceof LockstepError) throw error;
    throw new InputError(
      `Cannot load ${path}: ${messageOf(error).split('\n')[0]}`,
      'Correct it, or install what it imports. To run without the sequelize-cli files, set MIGRATE_CONFIG=none.',
    );
  }
  if (!isObject(value)) {
    throw new InputError(`${path} gives no object.`, 'Export an object, or a promise or function for one.');
  }
  return value;
}

async function loadExport(path: string): Promise<unknown> {
  const { content, encoding } = readText(path);
  if (path.endsWith('.json') || /^\s*\{\s*["}]/.test(content)) return parseJson(path);

  let exports: unknown;
  const isModule = path.endsWith('.mjs') || /^\s*export\s/m.test(content);
  const { createRequire } = await import('node:module');
  const { isInModulePackage, Transpiler } = await import('../migrations/transpiler');
  const nodeSeesModule = path.endsWith('.mjs') || (path.endsWith('.js') && isInModulePackage(dirname(path)));
  if (/\.[cm]?ts$/.test(path) || encoding === 'utf-16' || isModule !== nodeSeesModule) {
    exports = await new Transpiler(dirname(path)).load(path, content, () => createRequire(path)(path));
  } else {
    exports = isModule
      ? await (await import('../migrations/import-natively')).importNatively(pathToFileURL(path).href)
      : createRequire(path)(path);
  }
  return (isObject(exports) && exports.default) || exports;
}

function parseJson(path: string): unknown {
  const text = readExactText(path);
  try {
    return JSON.parse(text);
  } catch (error) {
    // The parser's own message quotes the text, which may be the password.
    const position = /at position (\d+)/.exec(messageOf(error))?.[1];
    const where = position ? ` at line ${text.slice(0, Number(position)).split('\n').length}` : '';
    throw new InputError(
      `${path} is not valid JSON${where}.`,
      'Look for a missing quote, a comment or a comma too many.',
    );
  }
}

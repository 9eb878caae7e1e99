import { createHash } from 'node:crypto';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { createRequire, isBuiltin } from 'node:module';
import { dirname, join, resolve } from 'node:path';
import { isFile } from '../base/is-file';
import { version } from '../base/version';
import { NEW_DATABASE } from '../config/commands';
import type { Settings } from '../config/settings';
import type { MigrationFile } from '../migrations/folder';
import { dependenciesIn } from '../migrations/sequelize-copy';
import { compilerFor, IN_PACKAGE } from '../migrations/typescript';

const SETTINGS = [
  'schema',
  'table',
  'tableSchema',
  'journal',
  'legacyOptions',
  'sequelizeOptions',
  ...NEW_DATABASE,
] as const;
const SCRIPT = /\.(?:[cm]?[jt]sx?|coffee)$/;
const SCRIPT_OR_DATA = /\.(?:[cm]?[jt]sx?|coffee|json|sql|ya?ml|csv)$/;
const IMPORT = /\b(?:from|import|(?:require|import)\s*\()\s*(['"])([@\w.#~][\w./@#~-]*)\1/g;
// Matches code that loads files by a path computed at run time, such as `models/index.js` or a migration that reads its
// SQL from a file.
const COMPUTED_PATH = /\b(?:require|import)\s*\(\s*(?!['"][^'"]*['"]\s*\))|\breadFile|\breaddir/;
const LITERAL_PATH = /['"`/]((?:\.{1,2}\/)*[\w./-]+)['"`]/g;
// These variables stay out of the checksum. The shell and npm set theirs anew for each command, and Lockstep's own only
// say what the command is to do.
const CHANGES_BY_ITSELF = /^(?:_|OLDPWD|SHLVL|npm_.*|LOG_(?:LEVEL|FORMAT)|MIGRATE_.*)$/;
// Lockstep supplies these packages to the migrations if the project has not installed them.
const PROVIDED = /^(?:sequelize|sequelize-cli|sequelize-lockstep|umzug)(?:\/|$)/;

/**
 * A checksum of everything that the result of the migrations is known to depend on: their folder, the project's files
 * that they import, the settings, and the environment if any of those files reads it. Returns undefined if an import
 * cannot be followed, such as one through a Babel alias.
 */
export function checksumOfInputs(
  files: MigrationFile[],
  settings: Settings,
  serverVersion: string,
): string | undefined {
  const { dir, cwd, configFile, variables } = settings;
  const reached = new Set([...filesIn(dir, true), join(cwd, 'package.json'), configFile ?? ''].filter(isFile));
  const facts: unknown[] = [
    version,
    serverVersion,
    files.map(({ name }) => name),
    SETTINGS.map((name) => settings[name]),
  ];
  const hash = createHash('sha256');
  const packages = Object.keys(dependenciesIn(cwd));
  let readsVariables = false;
  // A Set's loop also visits what is added to it on the way.
  for (const path of reached) {
    const content = readFileSync(path);
    hash.update(`${path}\0${content.length}\0`).update(content);
    if (!SCRIPT.test(path)) continue;
    const text = content.toString();
    const used = filesUsedBy(path, text, cwd, packages);
    if (!used) return undefined;
    for (const other of used) reached.add(other);
    if (/\benv\b/.test(text)) readsVariables = true;
  }
  // A variable's name may be computed, as in `process.env[name]`, so every variable goes into the checksum.
  const isSteady = ([name]: [string, unknown]): boolean => !CHANGES_BY_ITSELF.test(name);
  if (readsVariables) facts.push(Object.entries(variables).filter(isSteady).sort());
  const withFunctions = (_: string, value: unknown): unknown => (typeof value === 'function' ? String(value) : value);
  return hash.update(JSON.stringify(facts, withFunctions)).digest('hex');
}

/**
 * Lists a file together with the project's other files that it is seen to import or read, directly or not.
 * @param others are files that are neither listed nor followed.
 */
export function filesReachedFrom(start: string, cwd: string, others: Set<string | undefined>): string[] {
  const reached = new Set([start]);
  const packages = Object.keys(dependenciesIn(cwd));
  for (const path of reached) {
    const used = SCRIPT.test(path) ? filesUsedBy(path, readFileSync(path, 'utf8'), cwd, packages) : [];
    for (const other of used ?? []) if (!others.has(other)) reached.add(other);
  }
  return [...reached];
}

/** @param packages are those that package.json lists, whether or not they are installed. */
function filesUsedBy(path: string, text: string, cwd: string, packages: string[]): string[] | undefined {
  const used: string[] = [];
  for (const [, , name = ''] of text.matchAll(IMPORT)) {
    if (isBuiltin(name) || PROVIDED.test(name)) continue;
    const isRelative = name.startsWith('.');
    if (!isRelative && packages.includes(packageOf(name)) && !packageFile(name, path)) continue;
    const found = isRelative
      ? projectFile(resolve(dirname(path), name))
      : (packageFile(name, path) ?? aliasedFile(name, path));
    // An unresolved name such as `@app/db` is an alias that only the project's own require hook could follow. An
    // unresolved plain word is passed over, since it is more likely a table in SQL, as in `from "users"`.
    if (!found && !isRelative && /^[#~@]|\//.test(name)) return undefined;
    if (found && !IN_PACKAGE.test(found)) used.push(found);
  }
  if (!COMPUTED_PATH.test(text)) return used;
  const named = [...text.matchAll(LITERAL_PATH)].flatMap(([, name = '']) =>
    [dirname(path), cwd].map((from) => join(from, name)),
  );
  const folders = [dirname(path), ...named.filter((each) => each.startsWith(cwd) && !IN_PACKAGE.test(`${each}/`))];
  return [
    ...used,
    ...named.filter(isFile),
    ...folders.flatMap((folder) => filesIn(folder).filter((file) => SCRIPT_OR_DATA.test(file))),
  ];
}

/** TypeScript's imports say .js for a file that ends in .ts. */
function projectFile(base: string): string | undefined {
  const endings = [
    '',
    '.js',
    '.ts',
    '.cjs',
    '.mjs',
    '.json',
    '.tsx',
    '.jsx',
    '.mts',
    '.cts',
    '.coffee',
    '/index.js',
    '/index.ts',
  ];
  return [...endings.map((ending) => base + ending), base.replace(/js$/, 'ts')].find(isFile);
}

/** Resolves an import through the `paths` or the `baseUrl` of a tsconfig.json. */
function aliasedFile(name: string, from: string): string | undefined {
  return compilerFor(from)?.resolve(name, from);
}

function packageOf(name: string): string {
  return /^(?:@[^/]+\/)?[^/]+/.exec(name)![0];
}

function packageFile(name: string, from: string): string | undefined {
  const require = createRequire(from);
  try {
    return require.resolve(name);
  } catch {
    // `require.resolve` fails for a package that has only an ES module or only types, so look for its package.json.
    return require.resolve
      .paths(name)
      ?.map((root) => join(root, packageOf(name), 'package.json'))
      .find(existsSync);
  }
}

function filesIn(dir: string, isDeep = false): string[] {
  try {
    const paths = readdirSync(dir)
      .filter((name) => !name.startsWith('.') && name !== 'node_modules')
      .sort()
      .map((name) => join(dir, name));
    return paths.flatMap((path) => (isFile(path) ? path : isDeep ? filesIn(path, true) : []));
  } catch {
    return [];
  }
}

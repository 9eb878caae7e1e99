import { isBuiltin } from 'node:module';
import jsTokens from 'js-tokens';

const STATELESS_MODULE =
  /^(?:node:)?(?:sequelize|umzug|assert|buffer|console|crypto|events|fs|os|path|perf_hooks|process|querystring|stream|string_decoder|timers|url|util|zlib)(?:\/|$)/;
// Well-known packages that open no connection and start no process.
const HARMLESS_PACKAGE = new RegExp(
  `^(?:${[
    'uuid|uuidv[47]|nanoid|ulid|cuid|@paralleldrive/cuid2|shortid|short-uuid|hashids|randomstring|crypto-js|md5',
    'lodash(?:-es|\\.\\w+)?|underscore|ramda|es-toolkit|bluebird|p-(?:map|limit)|tslib|@babel/runtime|reflect-metadata',
    'moment(?:-timezone)?|dayjs|date-fns(?:-tz)?|luxon|ms|bcrypt(?:js)?|argon2|jsonwebtoken|semver|validator|zod|joi',
    'slug|slugify|inflection|pluralize|change-case|decimal\\.js|big\\.js|bignumber\\.js|fractional-index|currency-codes|mime(?:-types)?',
    '(?:js-)?yaml|csv-parse|papaparse|fs-extra|dotenv|chalk|debug|(?:@faker-js/)?faker|common-tags|dedent|sql-template-strings',
  ].join('|')})(?:/|$)|\\.json$`,
);
const IMPORTERS = new Set(['require', 'import', 'jitiImport']);
const OTHER_ROADS = new Set(['fetch', 'eval', 'global', 'globalThis', 'getBuiltinModule', 'WebSocket']);
// With Sequelize's own ways to go on from an error, and Bluebird's.
const CATCHES =
  /^(?:catch|finally|then|allSettled|any|some|race|retry|findCreateFind|findOrCreate|reflect|asCallback|nodeify|stopOnError)$/;
const BLANK_TOKENS = new Set([
  'WhiteSpace',
  'LineTerminatorSequence',
  'SingleLineComment',
  'MultiLineComment',
  'HashbangComment',
]);
const DATA_TYPE = /^[A-Z][A-Z0-9]{2,}$/;

export interface Scan {
  /** The modules that have to be looked into. */
  imports: string[];
  /** It imports something that can keep state from one run of the file to the next. */
  sharesState: boolean;
  mayCatch: boolean;
  /** It could hand Sequelize on, under another name. */
  hasSequelize?: boolean;
  /** It makes an instance of a helper's class. */
  usesHelperClass?: boolean;
  /** The first thing found that could reach the database unseen. */
  externalAccess?: string;
}

/** A script's tokens, without comments and blanks. */
export function tokensOf(code: string): string[] {
  const tokens: string[] = [];
  for (const { type, value } of jsTokens(code)) {
    if (!BLANK_TOKENS.has(type)) tokens.push(value);
  }
  return tokens;
}

export function usesModuleSyntax(tokens: string[]): boolean {
  const isKeyword = (token: string, at: number): boolean =>
    (token === 'import' || token === 'export') && tokens[at - 1] !== '.' && !/^[(:]$/.test(tokens[at + 1] ?? '');
  return tokens.some(isKeyword);
}

/** Reads the code, because a `require` inside `up` must be known before `up` runs. Any doubt counts as a road. */
export function scan(tokens: string[]): Scan {
  const found: Scan = { imports: [], sharesState: false, mayCatch: tokens.some((token) => CATCHES.test(token)) };
  for (const [at, token] of tokens.entries()) {
    if (IMPORTERS.has(token) && tokens[at + 1] !== ':' && tokens[at + 2] !== 'resolve') {
      const name = importedAt(tokens, at);
      if (name === undefined) return { ...found, externalAccess: 'imports a module by a computed name' };
      // "util/db" is an alias of the project's.
      found.hasSequelize ||= name.startsWith('sequelize');
      if (STATELESS_MODULE.test(name) && (isBuiltin(name) || /^(?:sequelize|umzug)/.test(name))) continue;
      found.sharesState = true;
      if (!HARMLESS_PACKAGE.test(name)) found.imports.push(name);
    } else if (
      OTHER_ROADS.has(token) &&
      tokens[at + 1] !== ':' &&
      tokens[at - 1] !== '.' &&
      !isDeclared(tokens, token)
    ) {
      return { ...found, externalAccess: `uses ${token}` };
    } else if (token === 'connectionManager' && /^(?:_?connect|lib|pool)$/.test(tokens[at + 2] ?? '')) {
      return { ...found, externalAccess: 'opens a connection of its own' };
    } else if (token === 'new' && tokens[at - 1] !== '.') {
      const origin = originOfClass(tokens, at + 1);
      if (origin === 'unknown') return { ...found, externalAccess: 'may make a Sequelize of its own' };
      found.usesHelperClass ||= origin === 'helper';
    }
  }
  return found;
}

function isDeclared(tokens: string[], name: string): boolean {
  return tokens.some(
    (token, at) => token === name && /^(?:const|let|var)$/.test(tokens[at - 1] ?? '') && tokens[at + 1] === '=',
  );
}

/** A literal, or literals that are joined to __dirname. */
function importedAt(tokens: string[], at: number): string | undefined {
  const call = tokens.slice(at + 1, tokens.indexOf(')', at) + 2).join('\n');
  const [, joined, literals] =
    /^\(\n(path\n\.\n(?:join|resolve)\n\(\n__dirname\n,\n)?((?:(['"`]).*\3\n(?:,\n)?)+)\)(?:\n\)|\n.*)?$/.exec(call) ??
    [];
  if (!literals || (joined && !call.endsWith(')\n)'))) return undefined;
  const parts = literals
    .split(/\n(?:,\n)?/)
    .filter(Boolean)
    .map((literal) => literal.slice(1, -1));
  return (joined ? ['.', ...parts] : parts.slice(0, 1)).join('/');
}

/** Sequelize can go by any name, so a class is harmless only where it is known to come from elsewhere. */
function originOfClass(tokens: string[], start: number): 'harmless' | 'helper' | 'unknown' {
  let end = start;
  while (tokens[end + 1] === '.') end += 2;
  const [root = '', name = ''] = [tokens[start], tokens[end]];
  if (/^(?:constructor|Function)$|^sequelize$/i.test(name)) return 'unknown';
  if (name === ':' || root in globalThis || (end > start && DATA_TYPE.test(name)) || name.endsWith('Error')) {
    return 'harmless';
  }

  const declared = tokens.findIndex((token, at) => token === 'class' && tokens[at + 1] === root);
  if (declared >= 0) {
    const isPlain =
      tokens[declared + 2] === '{' || tokens[declared + 3] === 'Model' || (tokens[declared + 3] ?? '') in globalThis;
    return isPlain ? 'harmless' : 'unknown';
  }
  const first = tokens.indexOf(root);
  const assignment = tokens.findIndex((token, at) => at > first && !/^(?:[\w$]+|[,:}])$/.test(token));
  const value = tokens[assignment] === '=' ? tokens.slice(assignment + 1, assignment + 8) : [];
  if (value[value.indexOf('(') - 1] === 'define') return 'harmless';
  // A transpiler wraps the call in a helper of its own.
  const importer = value.findIndex((token) => IMPORTERS.has(token));
  const from = importer >= 0 ? importedAt(tokens, assignment + 1 + importer) : undefined;
  if (from === undefined || from.startsWith('sequelize')) return 'unknown';
  return HARMLESS_PACKAGE.test(from) || isBuiltin(from) ? 'harmless' : 'helper';
}

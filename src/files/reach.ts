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
const DATA_TYPE = /^[A-Z][A-Z0-9]{2,}$/;

export interface Scan {
  /** The modules that have to be looked into. */
  imports: string[];
  /** It imports something that can keep state from one run of the file to the next. */
  sharesState: boolean;
  /** The first thing found that could reach the database unseen. */
  otherRoad?: string;
}

/** A script's tokens, without comments and blanks. */
export function tokensOf(code: string): string[] {
  const tokens: string[] = [];
  for (const { type, value } of jsTokens(code)) {
    if (!/Comment|WhiteSpace|LineTerminator/.test(type)) tokens.push(value);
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
  const found: Scan = { imports: [], sharesState: false };
  for (const [at, token] of tokens.entries()) {
    if (IMPORTERS.has(token) && tokens[at + 1] !== ':' && tokens[at + 2] !== 'resolve') {
      const name = importedAt(tokens, at);
      if (name === undefined) return { ...found, otherRoad: 'imports a module by a computed name' };
      if (STATELESS_MODULE.test(name)) continue;
      found.sharesState = true;
      if (!HARMLESS_PACKAGE.test(name)) found.imports.push(name);
    } else if (OTHER_ROADS.has(token) && tokens[at + 1] !== ':' && tokens[at - 1] !== '.') {
      return { ...found, otherRoad: `uses ${token}` };
    } else if (token === 'new' && tokens[at - 1] !== '.' && mayMakeSequelize(tokens, at + 1)) {
      return { ...found, otherRoad: 'may make a Sequelize of its own' };
    }
  }
  return found;
}

function importedAt(tokens: string[], at: number): string | undefined {
  const isLiteral = tokens[at + 1] === '(' && tokens[at + 3] === ')';
  return isLiteral ? /^(['"`])(.*)\1$/.exec(tokens[at + 2] ?? '')?.[2] : undefined;
}

/** Sequelize can go by any name, so a class is harmless only where it is known to come from elsewhere. */
function mayMakeSequelize(tokens: string[], start: number): boolean {
  let end = start;
  while (tokens[end + 1] === '.') end += 2;
  const [root = '', name = ''] = [tokens[start], tokens[end]];
  if (name === ':') return false;
  if (/^(?:constructor|Function)$|^sequelize$/i.test(name)) return true;
  if (root in globalThis || (end > start && DATA_TYPE.test(name)) || name.endsWith('Error')) return false;

  const first = tokens.indexOf(root);
  if (tokens.some((token, at) => token === 'class' && tokens[at + 1] === root && tokens[at + 2] === '{')) return false;
  const assignment = tokens.findIndex((token, at) => at > first && !/^(?:[\w$]+|[,:}])$/.test(token));
  // A transpiler wraps the call in a helper of its own.
  const importer = tokens.slice(assignment + 1, assignment + 6).findIndex((token) => IMPORTERS.has(token));
  const from = tokens[assignment] === '=' && importer >= 0 ? importedAt(tokens, assignment + 1 + importer) : undefined;
  return from === undefined || from.startsWith('sequelize');
}

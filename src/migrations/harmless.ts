// The lists of what a script may use without having external access. None of it opens a connection or starts a process.
import { isBuiltin } from 'node:module';

const setOf = (...lines: string[]): ReadonlySet<string> => new Set(lines.join(' ').split(' '));

const NODE_MODULE =
  /^(?:node:)?(?:assert|buffer|console|crypto|events|fs|os|path|perf_hooks|process|querystring|stream|string_decoder|timers|url|util|zlib)(?:\/|$)/;
const PACKAGE = new RegExp(
  `^(?:${[
    'sequelize|umzug',
    'uuid|uuidv[47]|nanoid|ulid|cuid|@paralleldrive/cuid2|shortid|short-uuid|hashids|randomstring|crypto-js|md5',
    'lodash(?:-es|\\.\\w+)?|underscore|ramda|es-toolkit|bluebird|p-(?:map|limit)|tslib|@babel/runtime|reflect-metadata',
    'moment(?:-timezone)?|dayjs|date-fns(?:-tz)?|luxon|ms|bcrypt(?:js)?|argon2|jsonwebtoken|semver|validator|zod|joi',
    'slug|slugify|inflection|pluralize|change-case|decimal\\.js|big\\.js|bignumber\\.js|fractional-index|currency-codes|mime(?:-types)?',
    '(?:js-)?yaml|csv-parse|papaparse|fs-extra|dotenv|chalk|debug|(?:@faker-js/)?faker|common-tags|dedent|sql-template-strings',
  ].join('|')})(?:/|$)|\\.json$`,
);

export function isHarmlessModule(name: string): boolean {
  // "util/db" begins like one of Node's modules, but is an alias of the project's.
  return PACKAGE.test(name) || (NODE_MODULE.test(name) && isBuiltin(name));
}

/** The globals that may be used in any way. */
export const GLOBALS = setOf(
  'undefined NaN Infinity isFinite isNaN parseFloat parseInt escape unescape atob btoa structuredClone',
  'decodeURI decodeURIComponent encodeURI encodeURIComponent',
  'Array BigInt Boolean Date Intl Iterator JSON Math Number Object Promise Proxy Reflect RegExp String Symbol Temporal',
  'Map Set WeakMap WeakRef WeakSet FinalizationRegistry DisposableStack AsyncDisposableStack',
  'Error AggregateError EvalError RangeError ReferenceError SuppressedError SyntaxError TypeError URIError DOMException',
  'ArrayBuffer SharedArrayBuffer Atomics DataView Buffer Blob File Float16Array Float32Array Float64Array',
  'Int8Array Int16Array Int32Array BigInt64Array Uint8Array Uint8ClampedArray Uint16Array Uint32Array BigUint64Array',
  'setTimeout setInterval setImmediate clearTimeout clearInterval clearImmediate queueMicrotask',
  'AbortController AbortSignal CustomEvent Event EventTarget TextDecoder TextEncoder URL URLSearchParams',
  'ReadableStream WritableStream TransformStream CompressionStream DecompressionStream',
  'TextDecoderStream TextEncoderStream FormData Headers Request Response',
  'console crypto performance exports __dirname __filename jitiESMResolve',
);

/** The globals of which only some members are harmless. The rest can load code. */
export const MEMBERS_OF_GLOBALS: ReadonlyMap<string, ReadonlySet<string>> = new Map([
  ['Function', setOf('prototype')],
  ['module', setOf('exports filename id loaded parent path paths')],
  ['require', setOf('resolve main')],
  [
    'process',
    setOf(
      'env loadEnvFile argv argv0 execArgv execPath cwd chdir umask pid ppid title getuid getgid geteuid getegid',
      'arch platform release version versions hrtime uptime cpuUsage memoryUsage resourceUsage nextTick',
      'stdin stdout stderr emitWarning exit exitCode abort kill',
      'emit on once off addListener prependListener removeListener removeAllListeners listeners listenerCount',
    ),
  ],
]);

/** What Sequelize's connection manager has that goes through Lockstep's pool, or needs no connection. */
export const MEMBERS_OF_CONNECTION_MANAGER = setOf(
  'getConnection releaseConnection destroyConnection close validate config dialectName',
  'refreshTypeParser getTypeParser _refreshTypeParser _clearTypeParser _refreshDynamicOIDs _clearDynamicOIDs',
);

const SEQUELIZE_CLASSES = setOf(
  'Model Promise STRING CHAR TEXT CITEXT TSVECTOR NUMBER NUMERIC TINYINT SMALLINT MEDIUMINT INTEGER BIGINT FLOAT',
  'DOUBLE REAL DECIMAL BOOLEAN TIME DATE DATEONLY NOW HSTORE JSON JSONB BLOB RANGE UUID UUIDV1 UUIDV4 VIRTUAL ENUM',
  'ARRAY GEOMETRY GEOGRAPHY CIDR INET MACADDR ABSTRACT',
);

/**
 * Whether a class of this name is known not to be Sequelize itself, as in `new Sequelize.STRING(20)`. A migration gets
 * Sequelize as an argument, which cannot be traced to an import, so its data types and errors are recognised by name.
 */
export function isHarmlessClassName(name: string): boolean {
  return SEQUELIZE_CLASSES.has(name) || name.endsWith('Error');
}

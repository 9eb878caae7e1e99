import type { Query } from '../../database/session-driver';
import type { Trace, Wish } from '../../policy/states';
import { flattenBody, isConcurrentBuild, onlyAddsRows, shapeOf, type Statement } from '../../sql/statement';

export interface PostgresQuery extends Query {
  /** Its code, with that of the blocks and routines which it runs. */
  source: string;
  /** The server runs it in no transaction block. */
  refusesTransaction: boolean;
  changesSession: boolean;
  /** It evaluates now(), itself or in code that it sets off. */
  usesClock: boolean;
  /** It may build an index over rows that an earlier statement has removed, which a commit would have hidden. */
  mayMeetOldRows?: boolean;
}

type Rules = [because: string, pattern: RegExp][];

// Any other that is refused comes again outside. These are known beforehand, which spares the server's log an error.
const REFUSES_TRANSACTION = /^(?:vacuum|(?:create|drop) (?:database|tablespace)|alter system|discard all)\b/;
const SETS_TRANSACTION =
  /\bset (?:local )?transaction(?: (?:isolation|read|snapshot|not|deferrable)|_(?:isolation|read_only|deferrable))\b|\band chain\b|^prepare transaction/;
// These can be in a transaction, and are where the file asks for one.
const BETTER_OUTSIDE: Rules = [
  ['it uses another connection', /\bdblink\w* ?\(/],
  ['it changes how SQL is read', /\bstandard_conforming_strings ?(?:=|to\b) ?(?! |on\b)/],
];
const ASKS_ABOUT_TRANSACTION =
  /\b(?:txid_current|pg_current_(?:xact_id|snapshot|wal)|(?:from|join) (?:pg_catalog\.)?pg_stat_|xmin\b)/;
const LEAVES_STATE: Rules = [
  [
    'it made a setting for one transaction',
    /\bset (?:local|constraints) (?!=)|\bexecute (?:format ?\( ?)?'set\b|\bset_config ?\((?![^()]*, ?false ?\))/,
  ],
  [
    'it made something that ends with its transaction',
    /\bon commit (?:drop|delete)\b|advisory_xact_lock|\brefcursor\b/,
  ],
  [
    'it changed the defaults of transactions',
    /\bdefault_transaction_(?:isolation|read_only|deferrable)\b|\bsession characteristics\b|\bset (?:session )?(?:idle_in_transaction_session|transaction)_timeout ?(?:=|to\b) ?(?! |0\b)/,
  ],
];
const NEEDS_TRANSACTION = /^(?:lock|savepoint|declare(?!.* with hold))\b/;
const CHANGES_SESSION =
  /(?:^|;|\b(?:begin|then|else|loop) |execute (?:format ?\( ?)?') ?(?:set(?! local| transaction| constraints)|reset|prepare|listen|declare \S+ .*with hold|load|discard)\b|\b(?:temp|temporary|pg_temp|set_config|update (?:pg_catalog\.)?pg_settings|setseed|pg_(?:try_)?advisory_lock\w*)\b/;
const CLOCK = /\b(?:now ?\(|current_(?:timestamp|time)\b|localtime(?:stamp)?\b|transaction_timestamp\b|moddatetime\b)/;
const COMPARES = /(?<![-<#=])>|<(?!>)|\b(?:between|overlaps|age|extract)\b/;
const DRAWS_SEQUENCE = /\b(?:insert|merge|copy|nextval|setval|execute)\b|= ?default\b/;
// Reads and writes of rows share their table lock, so nobody queues behind their wait.
const LOCKS_TABLES = /\b(?:alter|drop|create|truncate|lock|reindex|cluster|refresh|execute)\b/;
const SMALL_COPY_LENGTH = 1_000_000;
export const HANDLER = /\bexception when\b/;

/** What the catalog says of the names in a statement. */
export interface Reach {
  /** The code that it can get to. */
  code: string;
  /** It stores the time by a default, or by the text 'now'. */
  stamps?: boolean;
  /** It replaces a routine that the application may be using. */
  replacesRoutine?: boolean;
}

type Findings = Omit<PostgresQuery, keyof Statement>;

// A loop sends the same few statements over and over.
const remembered = new Map<string, Findings>();
const MOST_REMEMBERED = 100;

/** The server is asked where it can say, and this is the rest. */
export function classify(statement: Statement, reach: Reach = { code: '' }, wish: Wish = 'never'): PostgresQuery {
  const { kind, code, text, multiple, stream, copyData } = statement;
  const isSmall = kind === 'rows' && !multiple && !stream && copyData === undefined && text.length < 2000;
  const key = isSmall ? `${wish} ${reach.stamps} ${shapeOf(code)};${reach.code}` : '';
  const findings = remembered.get(key) ?? examine(statement, reach, wish);
  if (remembered.size >= MOST_REMEMBERED) remembered.clear();
  if (key) remembered.set(key, findings);
  // Not a spread: with so many more fields, that takes V8 as long as all the rest.
  return Object.assign({}, statement, findings);
}

function examine(statement: Statement, reach: Reach, wish: Wish): Findings {
  const { kind, code, text, multiple, stream, copyData } = statement;
  // The body of a block is a string, and so not in `code`.
  const own = /(?:^|;)do\b/.test(code) ? flattenBody(text.toLowerCase()) : code;
  const source = `${own};${reach.code}`;
  const reasonIn = (rules: Rules): string | undefined => rules.find(([, pattern]) => pattern.test(source))?.[0];

  const commits =
    /^(?:do|call)\b/.test(code) && !multiple && /\b(?:commit|rollback)(?: and (?:no )?chain)? ?;/.test(source);
  const refusal =
    (commits && 'it runs a block or procedure that commits') ||
    (isConcurrentBuild(statement) && 'CONCURRENTLY cannot run inside a transaction block') ||
    (!multiple && REFUSES_TRANSACTION.test(code) && 'it sends what cannot run inside a transaction block');
  const isPlainDdl = kind === 'schema' || /^lock\b[^;]*$/.test(code);
  const draws = isPlainDdl ? /\bnextval\b/.test(code) : DRAWS_SEQUENCE.test(source);
  const mayRepeat =
    !refusal &&
    !stream &&
    !/\b(?:query_canceled|sqlstate '57014|dblink)|(?:^|;)(?:savepoint|release|rollback)\b/.test(source);

  const notices: Trace[] = [];
  const evaluates = !isPlainDdl || /^(?:alter table\b.*\b(?:add|using)|refresh)\b/.test(code);
  const stamps = evaluates && (Boolean(reach.stamps) || CLOCK.test(source));
  const comparesClock = (part: string): boolean => CLOCK.test(part) && COMPARES.test(part);
  const isDefinition = isPlainDdl && !/^(?:alter table|refresh)/.test(code);
  const readsClock =
    (CLOCK.test(own) && code.startsWith('select')) || (!isDefinition && source.split(';').some(comparesClock));
  if (readsClock || (!isPlainDdl && ASKS_ABOUT_TRANSACTION.test(source))) notices.push('start time');
  if (stamps) notices.push('timestamp');
  // A backfill counts on the application's rows going through the new code by now.
  if (kind === 'rows' || kind === 'other') notices.push('new routine');
  // Any other statement can be tried, and sent again if the server refuses the value.
  if (draws || HANDLER.test(source)) notices.push('enum value');

  let limit: Query['limit'];
  if (isPlainDdl && !isConcurrentBuild(statement) && !/\b(?:set_config|lock_timeout)\b/.test(code)) limit = 'server';
  else if (/^vacuum\b.*\bfull\b/.test(code)) limit = 'server';
  else if (mayRepeat && (kind === 'rows' || kind === 'other') && LOCKS_TABLES.test(source)) limit = 'lookout';

  const isSmallWrite =
    kind === 'rows' &&
    /^(?:insert|update|delete|copy)\b/.test(code) &&
    mayRepeat &&
    !limit &&
    (copyData ?? '').length < SMALL_COPY_LENGTH;
  const onlyAdds = (): boolean => onlyAddsRows(statement) && !/\b(?:update|delete|merge|share)\b/.test(reach.code);

  return {
    smallWrite: isSmallWrite ? (onlyAdds() ? 'adds' : 'changes') : undefined,
    source,
    refusesTransaction: Boolean(refusal),
    usesClock: stamps,
    changesSession: CHANGES_SESSION.test(source),
    outside:
      refusal ||
      (stream && 'it uses a cursor or a stream') ||
      (SETS_TRANSACTION.test(source) && 'it sets the properties of a transaction') ||
      (wish === 'auto' && kind === 'read' && /transaction.isolation/i.test(text) && 'it asks about its transaction') ||
      // After a rollback the rows would be back, and the next id one of theirs.
      (wish === 'auto' && /\bsetval ?\(/.test(source) && 'it sets a sequence, which no rollback undoes') ||
      (wish === 'always' ? undefined : reasonIn(BETTER_OUTSIDE)),
    leavesState: reasonIn(LEAVES_STATE),
    needsTransaction: !multiple && NEEDS_TRANSACTION.test(code),
    leaves: Object.entries({
      'enum value': /\balter type\b.*\badd value\b/.test(source),
      'new routine': reach.replacesRoutine,
      timestamp: stamps,
    }).flatMap(([trace, isLeft]) => (isLeft ? (trace as Trace) : [])),
    drawsSequence: draws,
    notices,
    limit,
    cancelling: mayRepeat ? (draws ? 'costly' : 'harmless') : undefined,
  };
}

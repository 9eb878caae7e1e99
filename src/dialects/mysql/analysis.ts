import { type Facts, factsWith, type Kind, type Setting } from '../../sql/facts';
import { rowReferences, schemaReferences } from './references';
import { after, clausesOf, phraseOf, type Token, tokenize } from './tokenizer';

/** The further facts that only MySQL's driver needs. */
export interface MysqlFacts extends Facts {
  /** It begins or ends LOCK TABLES. */
  readonly tableLocks?: 'taken' | 'freed';
  /** It has NOWAIT or WAIT, and so a limit of its own. */
  readonly limitsItsWait?: boolean;
  /** The name of the statement that it prepares or executes, and the SQL expression that gives a prepared one's text. */
  readonly prepares?: { name: string; source: string };
  readonly executes?: string;
  readonly procedure?: string;
  readonly usesDatabase?: string;
  /**
   * Whether it can fail with part of its work done. Some statements, such as `DROP TABLE a, b`, can do so only without
   * atomic DDL, which means before MySQL 8 and on MariaDB.
   */
  readonly failsByHalves?: 'always' | 'without atomic DDL';
}

const KINDS: [Kind, RegExp][] = [
  ['savepoint', /^(?:savepoint|release|rollback (?:work )?to) /],
  ['begin', /^(?:begin(?! not atomic)|start transaction) /],
  ['commit', /^commit /],
  ['rollback', /^rollback /],
  ['setting', /^set (?!(?:global|persist\w*|password|default role|statement|@@global) )/],
  ['setting', /^(?:use|lock|unlock|prepare|deallocate|drop prepare|(?:create|drop) temporary table) /],
  ['read', /^(?:\( )*(?:select|show|describe|desc|with|values|table|do) /],
  ['rows', /^(?:insert|update|delete|replace) /],
  ['other', /^create (?:or replace )?table .* select /],
  ['schema', /^(?:create|alter|drop|rename|truncate|grant|revoke) /],
];
const ONLY_ROWS = 'on MySQL only changes to rows can be in its transaction';
const RUNS_STATEMENTS = /^(?:call|execute|begin not atomic|if|case|loop|while|repeat|for) /;
// Setting one of these commits the open transaction, or is refused inside one.
const ENDS_TRANSACTION = /^(?:role|transaction|autocommit|sql_log_bin|binlog_format|gtid_next)$/;
const LOOKS_BACK =
  /\b(?:row_count|found_rows) \(|@@(?:warning|error)_count|^(?:get diagnostics|show (?:warnings|errors))/;
const HOLDS_STATE = /^(?:set|use|prepare|handler|flush|xa|lock) /;
const ASSIGNS_VARIABLE = /(?<!@)@(?:\w+| [`']) :=| into @/;
const CHANGES_TABLE = /^(?:alter table|create (?:\w+ )?index) /;
const KEEPS_VALUES =
  /^(?:insert (?!.* duplicate key )|update |(?:\( )*select |create |alter (?:table (?!.* (?:partition|tablespace) )|view )|drop |rename |truncate |grant |revoke |analyze |optimize )/;
const ASKS_LAST_ID = /\blast_insert_id \( \)|@@(?:\w+ \. )?(?:identity|last_insert_id) /;
const SHOWS_SCHEMA =
  /^(?:desc|describe|show (?:full )?(?:columns|fields|index\w*|keys|tables?|triggers|create (?!user))) ?/;
// Matches a value that could come out differently if the SET were sent again, such as a subquery or the time.
const COMPUTES =
  /\(| (?:select|value for|(?:current|utc)_(?:date|time\w*)|localtime\w*) |@@(?:\w+ \. )?(?:identity|\w*insert_id|timestamp|\w+_count|last_gtid) /;

/** Reads the facts about one statement from its tokens. */
export function analyze(sql: string): MysqlFacts {
  const tokens = tokenize(sql);
  while (tokens.at(-1)?.key === ';') tokens.pop();
  const inner = after(/^set statement (?:\S+ )+?for /, tokens);
  if (!inner) return factsWith(factsOf(tokens, sql));
  const { outside, ...facts } = factsOf(inner, sql);
  return factsWith({ ...facts, kind: 'other', outside: outside ?? ONLY_ROWS, limitsItsWait: true });
}

function factsOf(tokens: Token[], sql: string): Partial<MysqlFacts> {
  const phrase = `${phraseOf(tokens)} `;
  const kind = KINDS.find(([, pattern]) => pattern.test(phrase))?.[0] ?? 'other';
  const isOpaque = RUNS_STATEMENTS.test(phrase);
  // A schema change does not run the body that it defines, and SHOW, LOCK and the others name tables without using
  // their rows.
  const usesRows = kind !== 'schema' && !/^(?:show|desc|describe|lock|prepare|analyze|optimize) /.test(phrase);
  const rows: Partial<Facts> = usesRows ? rowFacts(tokens, phrase, kind) : { kind };
  const session = sessionFacts(tokens, phrase, usesRows);
  const endsTransaction = session.tableLocks ?? session.settings.some(({ name }) => ENDS_TRANSACTION.test(name));
  const staysInTransaction = ['read', 'savepoint', 'rows', 'setting'].includes(kind) && !endsTransaction;

  return {
    ...rows,
    ...session,
    ...(kind !== 'read' && kind !== 'rows' && !isOpaque && !phrase.startsWith('set ') && schemaReferences(tokens)),
    ...namesIn(tokens, kind, sql),
    isOpaque,
    mayCommit: isOpaque,
    outside: staysInTransaction ? undefined : ONLY_ROWS,
    readsState: rows.readsState || phrase.includes('@') || (phrase.startsWith('show ') && !SHOWS_SCHEMA.test(phrase)),
    asksLastId: kind !== 'schema' && ASKS_LAST_ID.test(phrase),
    looksBack: kind !== 'schema' && LOOKS_BACK.test(phrase),
    changesOneTable: CHANGES_TABLE.test(phrase) && !/ (?:partition|tablespace) /.test(phrase),
    keepsOtherValues: KEEPS_VALUES.test(phrase),
    limitsItsWait: / (?:nowait|wait \d+) /.test(phrase),
    failsByHalves: howItFails(phrase),
  };
}

/** What begins like a read or a setting may turn out to change rows, or to call a function that does. */
function rowFacts(tokens: Token[], phrase: string, kind: Kind): Partial<Facts> {
  const first = tokens[0]?.key ?? '';
  const verb = first === 'with' ? (/\) (update|delete) /.exec(phrase)?.[1] ?? first) : first;
  const found = rowReferences(tokens, verb);
  // In CREATE TABLE, a word before a bracket is a type or a key, as in `VARCHAR(255)`, and not a function call.
  const calls = first === 'create' ? [] : found.calls;
  const isSelect = kind === 'read' && verb === first && !/ into (?:out|dump)file /.test(phrase);
  const mayWrite = kind === 'read' ? !isSelect || calls.length > 0 : kind === 'setting' && calls.length > 0;
  return {
    ...found,
    calls,
    isSelect,
    kind: mayWrite ? 'rows' : kind,
    onlyAddsRows: first === 'insert' && !/ (?:select|update) /.test(phrase) && calls.length === 0,
    onlyDeletes: verb === 'delete',
    locksRows: / (?:for (?:update|share)|lock in share mode) /.test(phrase),
  };
}

/** Gives the facts about what a statement leaves in the session. */
function sessionFacts(tokens: Token[], phrase: string, isRun: boolean): Partial<MysqlFacts> & Pick<Facts, 'settings'> {
  const clauses = /^set (?!global |persist|password |default role |@@global )/.test(phrase)
    ? clausesOf(tokens.slice(1))
    : [];
  const isComputedVariable = (clause: Token[]): boolean =>
    /^@(?!@)/.test(clause[0]?.key ?? '') && COMPUTES.test(`${phraseOf(clause)} `);
  const assignsVariable = ASSIGNS_VARIABLE.test(phrase) || (RUNS_STATEMENTS.test(phrase) && / @(?!@)/.test(phrase));
  const keepsValue = (isRun && assignsVariable) || clauses.some(isComputedVariable);
  const usesTempTable = /^(?:create|drop) (?:or replace )?temporary /.test(phrase);
  return {
    keepsValue,
    usesTempTable,
    settings: clauses.flatMap(settingOf),
    tableLocks: phrase.startsWith('lock ') ? 'taken' : phrase.startsWith('unlock ') ? 'freed' : undefined,
    changesSession:
      keepsValue || usesTempTable || HOLDS_STATE.test(phrase) || (isRun && phrase.includes(' get_lock ( ')),
  };
}

/** The savepoint, prepared statement, procedure or database that it is about. */
function namesIn(tokens: Token[], kind: Kind, sql: string): Partial<MysqlFacts> {
  const [first, second] = tokens.map(({ key }) => key);
  const name = nameAt(tokens, 1);
  if (kind === 'savepoint') {
    const action = first === 'rollback' || first === 'release' ? first : 'set';
    return { savepoint: { action, name: nameAt(tokens, tokens.length - 1) } };
  }
  if (first === 'prepare') return { prepares: { name, source: sql.replace(/^[^]*?\bfrom\b|[\s;]+$/gi, '') } };
  if (first === 'execute' && second !== 'immediate') return { executes: name };
  if (first === 'call') return { procedure: name };
  return first === 'use' ? { usesDatabase: tokens[1]?.text } : {};
}

function nameAt(tokens: Token[], at: number): string {
  return tokens[at]?.text.toLowerCase() ?? '';
}

/** Gives the setting that one clause of a SET makes. A user variable, such as `@x`, is no setting. */
function settingOf(clause: Token[]): Setting[] {
  const [name] = after(/^(?:session |local |@@(?:session|local) \. )?/, clause)!;
  return !name || /^@(?!@)/.test(name.key)
    ? []
    : [{ name: name.text.replace('@@', '').toLowerCase(), scope: 'session' }];
}

function howItFails(phrase: string): MysqlFacts['failsByHalves'] {
  if (/^(?:create or replace table|drop (?:database|schema)) /.test(phrase)) return 'always';
  const hasSeveralSteps = /^(?:(?:drop (?:table|view|sequence)s?|\w+ (?:user|role)) .*,|grant |revoke )/.test(phrase);
  return hasSeveralSteps ? 'without atomic DDL' : undefined;
}

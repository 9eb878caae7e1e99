import { type Facts, factsWith, type Kind, type Setting } from '../../sql/facts';
import { rowReferences, schemaReferences } from './references';
import { after, clausesOf, phraseOf, type Token, tokenize } from './tokenizer';

/** What only MySQL's own driver needs to know besides. */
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
  /** It can fail half way. Some statements can do so only before MySQL 8, and on MariaDB. */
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
// These commit, or are refused inside a transaction.
const ENDS_TRANSACTION = /^(?:role|transaction|autocommit|sql_log_bin|binlog_format|gtid_next)$/;
const LOOKS_BACK =
  /\b(?:row_count|found_rows) \(|@@(?:warning|error)_count|^(?:get diagnostics|show (?:warnings|errors))/;
const ASKS_LAST_ID = /\blast_insert_id \( \)|@@(?:\w+ \. )?(?:identity|last_insert_id) /;
const SHOWS_SCHEMA =
  /^(?:desc|describe|show (?:full )?(?:columns|fields|index\w*|keys|tables?|triggers|create (?!user))) ?/;
// A value with one of these would come out otherwise if the SET were sent again.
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
  let kind = KINDS.find(([, pattern]) => pattern.test(phrase))?.[0] ?? 'other';
  const [first = '', second] = tokens.map(({ key }) => key);
  const isOpaque = RUNS_STATEMENTS.test(phrase);
  const usesTempTable = /^(?:create|drop) (?:or replace )?temporary /.test(phrase);
  const isDefinition = kind === 'schema' || /^(?:show|desc|describe|lock|prepare|analyze|optimize)$/.test(first);
  const verb = first === 'with' ? (/\) (update|delete) /.exec(phrase)?.[1] ?? first) : first;
  const rows = isDefinition ? { calls: [] } : rowReferences(tokens, verb);
  const calls = first === 'create' ? [] : rows.calls;
  const settings = kind === 'setting' && first === 'set' ? clausesOf(tokens.slice(1)).flatMap(settingOf) : [];

  const isSelect = kind === 'read' && verb !== 'update' && verb !== 'delete' && !/ into (?:out|dump)file /.test(phrase);
  if ((kind === 'read' && !isSelect) || ((kind === 'read' || kind === 'setting') && calls.length)) kind = 'rows';
  const tableLocks = first === 'lock' ? 'taken' : first === 'unlock' ? 'freed' : undefined;
  const endsTransaction = tableLocks ?? settings.some(({ name }) => ENDS_TRANSACTION.test(name));
  const staysInTransaction = ['read', 'savepoint', 'rows', 'setting'].includes(kind) && !endsTransaction;
  const setsVariable =
    !isDefinition && (/(?<!@)@(?:\w+| [`']) :=| into @/.test(phrase) || (isOpaque && / @(?!@)/.test(phrase)));
  const computes = (clause: Token[]): boolean =>
    /^@(?!@)/.test(clause[0]?.key ?? '') && COMPUTES.test(`${phraseOf(clause)} `);
  const keepsValue = setsVariable || (first === 'set' && clausesOf(tokens.slice(1)).some(computes));
  const holdsState = /^(?:set|use|prepare|handler|flush|xa|lock)$/.test(first) || calls.includes('get_lock');

  return {
    ...rows,
    ...(first !== 'set' && kind !== 'read' && kind !== 'rows' && !isOpaque && schemaReferences(tokens)),
    ...{ kind, calls, settings, isOpaque, isSelect, usesTempTable, keepsValue, tableLocks },
    outside: staysInTransaction ? undefined : ONLY_ROWS,
    savepoint:
      kind === 'savepoint'
        ? {
            action: first === 'savepoint' ? 'set' : (first as 'release' | 'rollback'),
            name: nameAt(tokens, tokens.length - 1),
          }
        : undefined,
    changesOneTable:
      /^(?:alter table|create (?:\w+ )?index) /.test(phrase) && !/ (?:partition|tablespace) /.test(phrase),
    mayCommit: isOpaque,
    changesSession: holdsState || usesTempTable || keepsValue,
    onlyAddsRows: first === 'insert' && !/ (?:select|update) /.test(phrase) && calls.length === 0,
    readsState: rows.readsState || (first === 'show' && !SHOWS_SCHEMA.test(phrase)) || phrase.includes('@'),
    asksLastId: kind !== 'schema' && ASKS_LAST_ID.test(phrase),
    looksBack: kind !== 'schema' && LOOKS_BACK.test(phrase),
    locksRows: / (?:for (?:update|share)|lock in share mode) /.test(phrase),
    limitsItsWait: / (?:nowait|wait \d+) /.test(phrase),
    prepares:
      first === 'prepare'
        ? { name: nameAt(tokens, 1), source: sql.replace(/^[^]*?\bfrom\b|[\s;]+$/gi, '') }
        : undefined,
    executes: first === 'execute' && second !== 'immediate' ? nameAt(tokens, 1) : undefined,
    procedure: first === 'call' ? nameAt(tokens, 1) : undefined,
    usesDatabase: first === 'use' ? tokens[1]?.text : undefined,
    failsByHalves: howItFails(phrase),
  };
}

function nameAt(tokens: Token[], at: number): string {
  return tokens[at]?.text.toLowerCase() ?? '';
}

/** One clause of a SET. A variable of the user's is no setting. */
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

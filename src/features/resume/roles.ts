import type { Dialect } from '../../base/dialect';
import { splitSql } from '../../sql/split';
import { canWrite, kindOf, parseQuery, type Statement } from '../../sql/statement';
import { isLookup } from './lookups';
import type { Role } from './record';

const TEMP_TABLE = /\bcreate (?:or replace |global |local )?temp(?:orary)?\b|\binto temp(?:orary)?\b|\bpg_temp\b/;
const SETS_CONSTANT = /^select (?:pg_catalog\.)?set_config ?\('', ?'', ?\w+\)$/;
const SETS_SESSION =
  /\b(?:set_config|setseed|get_lock|pg_(?:try_)?advisory_lock\w*) ?\(|^(?:listen|load|discard|declare|handler|xa)\b|\b(?:begin|then|else|loop|;|execute (?:format ?\( ?)?') ?(?:set(?! local| constraints)|reset|prepare)\b/;
const ASSIGNS_VARIABLE = /(?<!@)@[\w$."']+ ?:=|\binto @|^(?:call|execute)\b.*(?<!@)@/;
const SETS_VARIABLE = /(?:^|;)set\b[^;]*?(?<!@)@(?!@)[^;]*/g;
// Sent again, these would give another value.
const COMPUTES =
  /\(|(?<![@\w])(?:select|value for|(?:next|curr)val|(?:current|utc)_(?:date|time\w*)|localtime\w*|sysdate)\b|@@(?:\w+\.)?(?:identity|\w*insert_id|timestamp|\w+_count|last_gtid)\b/;
// With one of these, the same text could mean another statement.
const CHANGES_MEANING = /^(?:use|prepare)\b|\b(?:search_path|schema|role|authorization|set_config)\b|(?<!@)@(?!@)/;

export function roleOf(statement: Statement, dialect: Dialect): Role {
  const { kind, code, text } = statement;
  if (TEMP_TABLE.test(code)) return 'change';
  if (kind === 'setting' || SETS_CONSTANT.test(code)) return 'setting';
  if (canWrite(statement)) return 'change';
  if (kind !== 'read') return 'control';
  return isLookup(text, dialect) ? 'lookup' : 'read';
}

/** Why a file cannot be resumed past it. `source` has the code of the blocks and routines that it runs. */
export function obstacleIn(
  statement: Statement & { source?: string },
  role: Role,
  dialect: Dialect,
): string | undefined {
  const { code, source = code, stream } = statement;
  if (stream) return 'it used a cursor or a stream';
  if (TEMP_TABLE.test(source)) return 'it relied on a temp table';
  if (dialect === 'mysql' && keepsValue(code)) return 'it kept a value in a session variable';
  const runsCode = statement.kind !== 'schema' && role === 'change';
  return runsCode && SETS_SESSION.test(source) ? 'a changing statement also changed its session' : undefined;
}

function keepsValue(code: string): boolean {
  return ASSIGNS_VARIABLE.test(code) || (code.match(SETS_VARIABLE) ?? []).some((set) => COMPUTES.test(set));
}

/** Whether a statement that the record lacks can go out before all in the record have come. */
export function isHarmless(statement: Statement, dialect: Dialect): boolean {
  const role = roleOf(statement, dialect);
  if (role === 'setting') return !CHANGES_MEANING.test(statement.code);
  return role !== 'change' && !/^(?:rollback|abort)\b/.test(statement.code);
}

/** Those that stand among changes in one query. */
export function settingsIn({ multiple, text }: Statement, dialect: Dialect): Statement[] {
  const parts = multiple ? [...splitSql(text, dialect)] : [];
  return parts
    .filter(({ code }) => kindOf(code) === 'setting' && !/^(?:un)?lock\b/.test(code))
    .flatMap((part) => parseQuery(part.text, dialect));
}

import { errnoOf, messageOf } from '../../base/errors';
import type { Query } from '../../database/session-driver';
import { kindOf, type Statement } from '../../sql/statement';

const PARSE_ERROR = 1064;
const NO_SUCH_ROUTINE = 1305;
// These commit, or are refused inside a transaction.
const ENDS_TRANSACTION =
  /^(?:un)?lock\b|^set (?:role|(?:\w+ )?transaction)\b|\b(?:autocommit|sql_log_bin|binlog_format|gtid_next)\b/;
const LOOKS_BACK = /\b(?:row_count|found_rows|(?:warning|error)_count|get diagnostics|show (?:warnings|errors))\b/;
const RUNS_STATEMENTS = /^(?:call|execute|begin not atomic|if|case|loop|while|repeat|for)\b/;
const NEVER_ATOMIC = /^(?:create or replace table|drop (?:database|schema)\b)/;
const ATOMIC_SINCE_MYSQL_8 =
  /^(?:drop (?:table|view|sequence)s?\b.*,|(?:create|drop|alter|rename) (?:user|role)\b.*,|grant|revoke)/;

/** Only a plain schema change gets a limit: it runs no handler, and has changed nothing when it gives up. */
export function classify(statement: Statement): Query {
  const { code, multiple } = statement;
  let { kind } = statement;
  if (!multiple && /^(?:create|drop) temporary table\b/.test(code)) kind = 'setting';
  if (!multiple && code.startsWith('do ')) kind = kindOf(`select ${code}`);
  const staysInTransaction =
    ['read', 'savepoint', 'rows', 'setting'].includes(kind) &&
    (kind === 'read' || !code.split(';').some((part) => ENDS_TRANSACTION.test(part)));
  return Object.assign({}, statement, {
    kind,
    outside: staysInTransaction ? undefined : 'on MySQL only changes to rows can be in its transaction',
    limit: !multiple && (kind === 'schema' || /^lock tables?\b/.test(code)) ? 'server' : undefined,
    looksBack: LOOKS_BACK.test(code),
  } satisfies Partial<Query>);
}

interface Failure {
  error: unknown;
  /** How many of the query's statements had finished. */
  finished: number;
  isInTransaction: boolean;
  hasAtomicDdl: boolean;
}

/** Whether a query that failed may have committed a change. */
export function mayLeavePart(
  { code, multiple }: Query,
  { error, finished, isInTransaction, hasAtomicDdl }: Failure,
): boolean {
  const parts = (multiple ? code.split(';') : [code]).map((part) => part.replace(/^set statement .*? for /, ''));
  const isHarmless = (part: string, at: number): boolean =>
    ['read', 'setting'].includes(kindOf(part)) ||
    (isInTransaction &&
      kindOf(part) === (at === 0 && /^(?:begin|start)/.test(part) ? 'begin' : 'rows') &&
      !parts.slice(0, finished).some((other) => ENDS_TRANSACTION.test(other)));
  if (multiple && !parts.slice(0, finished).every(isHarmless)) return true;

  const failed = parts[multiple ? finished : 0] ?? '';
  const called = /^call (\w+)/.exec(failed)?.[1];
  if (called && errnoOf(error) === NO_SUCH_ROUTINE && messageOf(error).toLowerCase().includes(`.${called} `)) {
    return false;
  }
  if (RUNS_STATEMENTS.test(failed)) return true;
  return (
    errnoOf(error) !== PARSE_ERROR &&
    (NEVER_ATOMIC.test(failed) || (!hasAtomicDdl && ATOMIC_SINCE_MYSQL_8.test(failed)))
  );
}

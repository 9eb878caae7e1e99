import type { Query } from '../database/work';
import type { Statement } from '../sql/statement';

const COMMITS = /^(?:un)?lock\b|\bautocommit\b/;
const LOOKS_BACK = /\b(?:row_count|found_rows|(?:warning|error)_count|get diagnostics|show (?:warnings|errors))\b/;

/** Only a plain schema change gets a limit: it runs no handler, and has changed nothing when it gives up. */
export function classify(statement: Statement): Query {
  const { code, multiple } = statement;
  const kind = multiple && statement.kind === 'savepoint' ? 'other' : statement.kind;
  const isLimited = kind === 'schema' || /^lock tables?\b[^;]*$/.test(code);
  const staysInTransaction =
    kind === 'read' ||
    kind === 'savepoint' ||
    ((kind === 'rows' || kind === 'setting') && !code.split(';').some((part) => COMMITS.test(part)));
  const isTemporary = !multiple && /^(?:create|drop) temporary table\b/.test(code);
  return {
    ...statement,
    kind: isTemporary ? (kind === 'schema' ? 'setting' : 'rows') : kind,
    outside: staysInTransaction || isTemporary ? undefined : 'on MySQL only changes to rows can be in a transaction',
    limit: isLimited && !multiple ? 'server' : undefined,
    looksBack: LOOKS_BACK.test(code),
  };
}

/** The part of a statement that names what it writes to. */
export function beginningOf({ text, code }: Statement): string {
  return (code.startsWith('with') ? text : text.slice(0, 2000).split(/\s(?:values|where|set)\b/i)[0]!).toLowerCase();
}

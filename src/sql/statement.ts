import type { Dialect } from '../base/dialect';
import { splitSql } from './split';

/** "rows" is plain INSERT, UPDATE or DELETE. "write" is everything else that can change something, or is not known. */
export type Kind = 'read' | 'setting' | 'savepoint' | 'begin' | 'commit' | 'rollback' | 'rows' | 'write';

export interface Statement {
  text: string;
  /** See SqlPart. */
  code: string;
  kind: Kind;
  /** Several statements, sent as one. */
  multiple: boolean;
  values?: unknown[];
  /** Sequelize's type parsers, in the form that the driver takes. */
  parsers?: unknown;
}

const KINDS: [Kind, RegExp][] = [
  ['savepoint', /^(?:savepoint|release|rollback (?:work |transaction )?to)\b/],
  ['begin', /^(?:begin(?! not atomic)|start transaction)\b/],
  ['commit', /^(?:commit(?! prepared)|end|prepare transaction)\b/],
  ['rollback', /^(?:rollback(?! prepared)|abort)\b/],
  [
    'setting',
    /^(?:set(?! (?:global|persist\w*|password|default role|statement|@@global)\b)|reset(?! (?:master|replica|slave))|use|lock|unlock)\b/,
  ],
  ['read', /^(?:\( ?)*(?:select|show|describe|desc|with|values|table)\b/],
  ['rows', /^(?:insert|update|delete|replace|merge)\b/],
];
const WRITES_WHILE_READING = /\b(?:into|insert|delete|merge|(?<!for |key )update)\b/;
const CALL = /([\w$]+|") ?\(/g;
// Keywords that take brackets, and functions known to change nothing. A call to any other may be a write.
const HARMLESS_CALL =
  /^(?:select|from|join|where|and|or|not|in|as|on|by|any|all|exists|values|using|over|filter|when|then|else|union|distinct|array|cast|varchar|char|numeric|decimal|count|min|max|sum|avg|coalesce|nullif|if|ifnull|lower|upper|length|trim|concat|substring|now|version|database|unnest|array_agg|string_agg|group_concat|row_number|format_type|to_regclass|to_regtype|current_(?:database|schemas?|setting|user|role|date|time|timestamp)|pg_get_\w+|(?:obj|col|shobj)_description|enum_range|sleep|pg_sleep|pg_backend_pid|connection_id)$/;
const CONCURRENT = /^(?:(?:create (?:unique )?|drop )index concurrently|(?:reindex|alter table)\b.*\bconcurrently)\b/;

function kindOf(code: string): Kind {
  const kind = KINDS.find(([, pattern]) => pattern.test(code))?.[0] ?? 'write';
  if (kind !== 'read' && kind !== 'setting') return kind;
  if (kind === 'read' && !code.startsWith('show') && WRITES_WHILE_READING.test(code)) return 'write';
  return [...code.matchAll(CALL)].every(([, name]) => HARMLESS_CALL.test(name!)) ? kind : 'write';
}

/**
 * What a query is, as one statement. On PostgreSQL a query with BEGIN, COMMIT or ROLLBACK among other statements
 * comes back in pieces, so that the mark can be written between them.
 */
export function parseQuery(text: string, dialect: Dialect): Statement[] {
  const parts = splitSql(text, dialect).map((part) => ({ ...part, kind: kindOf(part.code), multiple: false }));
  if (parts.length <= 1) return [{ code: '', kind: 'read', multiple: false, ...parts[0], text }];
  if (dialect === 'postgres' && parts.some(isTransactionControl)) return parts;

  const isOnly = (...kinds: Kind[]): boolean => parts.every(({ kind }) => kinds.includes(kind));
  const kind = isOnly('read') ? 'read' : isOnly('read', 'setting') ? 'setting' : 'write';
  return [{ text, code: parts.map(({ code }) => code).join(';'), kind, multiple: true }];
}

export function isTransactionControl({ kind }: Statement): boolean {
  return kind === 'begin' || kind === 'commit' || kind === 'rollback';
}

export function canWrite({ kind }: Statement): boolean {
  return kind === 'rows' || kind === 'write';
}

/** Such a statement blocks no reads or writes while it waits, and leaves an invalid index if it is cut short. */
export function isConcurrentBuild({ code }: Statement): boolean {
  return CONCURRENT.test(code);
}

export function isDdl({ code, multiple }: Statement): boolean {
  return !multiple && /^(?:create|alter|drop|rename|truncate)\b(?! temporary)/.test(code);
}

/** The part that names what it writes to. */
export function beginningOf({ text }: Statement): string {
  return text.slice(0, 2000).split(/\s(?:values|where|set)\b/i)[0]!;
}

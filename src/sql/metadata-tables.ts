import type { SqlPart } from './split';

/** Says where the history and the journal are. */
export interface MetadataTables {
  historyName: string;
  /** On PostgreSQL. */
  schema?: string;
  /** On MySQL. */
  database?: string;
}

/** Lockstep's tables, as they are called beside the history. In the schema `lockstep` they have no prefix. */
export const OWN_TABLES = ['lockstep_journal', 'lockstep_changes', 'lockstep_backfills'];

export function isOwnTable(schema: string | undefined, name: string): boolean {
  return OWN_TABLES.includes(name) || (schema === 'lockstep' && OWN_TABLES.includes(`lockstep_${name}`));
}

type Text = Pick<SqlPart, 'text' | 'code'>;

const NAME = String.raw`(?:"(?:[^"]|"")+"|\x60[^\x60]+\x60|\w+)`;
const BEFORE_NAME = [
  String.raw`(?:create|drop|alter|lock|comment on)\s+(?:tables?|schema)`,
  String.raw`(?:insert|replace)(?:\s+ignore)?\s+into|copy|update|delete\s+from|truncate(?:\s+table)?`,
  String.raw`(?:grant|revoke|create\s+(?:unique\s+)?index|create\s+trigger)\s[^;]{1,150}?\son(?:\s+table|\s+schema)?`,
].join('|');
const SUBJECT = new RegExp(
  String.raw`^\s*(?:/\*!\d+ )?(${BEFORE_NAME})\s+(?:if (?:not )?exists\s+)?(?:only\s+)?(?:(${NAME})\.)?(${NAME})(\s*,)?`,
  'i',
);
const unquote = (name = ''): string =>
  (/^["`]/.test(name) ? name.slice(1, -1).replaceAll('""', '"') : name).toLowerCase();

/**
 * Gives which of Lockstep's tables a statement is about, if it is about nothing else. "journal" also stands for the
 * other tables of Lockstep's and for the schema `lockstep`, and "home" is the schema that holds the history.
 */
function subjectOf(
  { text }: Text,
  { historyName, schema: home }: MetadataTables,
): 'history' | 'journal' | 'home' | undefined {
  const [, verb = '', schema, name, more] = SUBJECT.exec(text.slice(0, 400)) ?? [];
  const [space, object] = [unquote(schema), unquote(name)];
  if (more) return undefined;
  if (/schema$/i.test(verb)) {
    return !home ? undefined : object === 'lockstep' ? 'journal' : object === home.toLowerCase() ? 'home' : undefined;
  }
  if (space === 'lockstep' && isOwnTable(space, object)) return 'journal';
  if (space && home && space !== home.toLowerCase()) return undefined;
  return isOwnTable(space, object) ? 'journal' : object === historyName.toLowerCase() ? 'history' : undefined;
}

export function mentionsMetadataTables(text: string, { historyName }: MetadataTables): boolean {
  return text.includes(historyName) || /lockstep|sequelizemeta/i.test(text);
}

/**
 * A dump of a migrated database also creates the history and the journal, which exist already and are in use by the
 * run. So where a file creates one of them, all its statements about that table are left out, except for those that
 * fill the history or grant rights on it.
 */
export function withoutMetadataTables<T extends Text>(statements: T[], tables: MetadataTables): T[] {
  const created = new Set(
    statements.flatMap((part) => (/^create (?:table|schema)/.test(part.code) && subjectOf(part, tables)) || []),
  );
  if (created.size === 0) return statements;
  return statements.filter((part) => {
    const subject = subjectOf(part, tables);
    if (!subject || !created.has(subject)) return true;
    return subject === 'home'
      ? !/^(?:create|drop)/.test(part.code)
      : subject === 'history' && !/^(?:create|drop|alter)/.test(part.code);
  });
}

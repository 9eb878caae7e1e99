import type { Dialect } from '../base/dialect';
import { tokensOf, walkSql } from '../sql/tokens';

/** What lies around a scratch database. */
export interface Neighbours {
  dialect: Dialect;
  /** The scratch database itself. */
  own: string;
  /** The names of the other databases, in lower case. It is empty on PostgreSQL, where a statement cannot use one. */
  databases: Set<string>;
  /** Whether the configured database is on the same server. If so, its roles and settings must not be changed. */
  isShared: boolean;
}

const VERBS = ['create', 'alter', 'drop'];
const SERVER_WIDE = ['role', 'user', 'group', 'tablespace', 'system'];
const BEFORE_A_TABLE = ['table', 'from', 'join', 'into', 'update', 'exists', 'references', 'to', 'truncate', 'view'];
// MySQL's ALTER DATABASE may leave out the name. One of these words then follows, and it alters the current database.
const DATABASE_OPTIONS = ['default', 'character', 'charset', 'collate'];

/** What a statement would touch beyond the scratch database, such as "use the database app". */
export function reachOf(sql: string, around: Neighbours): string | undefined {
  const tokens = tokensOf(sql, around.dialect);
  const reach = tokens.map((_, at) => reachAt(tokens, at, around)).find(Boolean);
  if (reach ?? !tokens.some((token, at) => token === 'do' && startsStatement(tokens, at))) return reach;
  // The body of a DO block is a dollar-quoted string, so the tokens above did not include its statements.
  const bodies = [...walkSql(sql, around.dialect, /(?!)/g, 'string')].filter((text) => text.startsWith('$'));
  return bodies.map((body) => reachOf(body.replace(/^\$\w*\$|\$\w*\$$/g, ''), around)).find(Boolean);
}

function startsStatement(tokens: string[], at: number): boolean {
  return at === 0 || [';', 'begin', 'then', 'else', 'loop'].includes(tokens[at - 1]!);
}

function reachAt(tokens: string[], at: number, { dialect, own, databases, isShared }: Neighbours): string | undefined {
  const [token = '', next = ''] = [tokens[at], tokens[at + 1]];
  if (next === '.' && databases.has(token) && tokens[at - 1] !== '.') {
    // In `app.id`, `app` may be a table that shares its name with a database. It is taken for a table if the statement
    // also has the name without a dot, unless it stands where a table is expected, as in `FROM app.users`.
    const isTable = tokens.some((other, place) => other === token && tokens[place + 1] !== '.');
    if (!isTable || BEFORE_A_TABLE.includes(tokens[at - 1] ?? '')) return `use the database ${token}`;
  }
  if (!startsStatement(tokens, at)) return undefined;
  if (token === 'use' && next !== own) return `use the database ${next}`;

  if (VERBS.includes(token) && (next === 'database' || (next === 'schema' && dialect === 'mysql'))) {
    const name = tokens.slice(at + 2, at + 6).find((word) => !['if', 'not', 'exists'].includes(word)) ?? '';
    const isOwn = token === 'alter' && (name === own || DATABASE_OPTIONS.includes(name));
    return isOwn ? undefined : `${token} the database ${name}`;
  }
  const isServerWide = VERBS.includes(token)
    ? SERVER_WIDE.includes(next) && tokens[at + 2] !== 'mapping'
    : token === 'set' && ['global', 'persist', 'password'].includes(next);
  return isShared && isServerWide ? `change the whole server, with ${`${token} ${next}`.toUpperCase()}` : undefined;
}

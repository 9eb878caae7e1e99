import type { Dialect } from '../base/dialect';
import { tokensOf, walkSql } from '../sql/tokens';

/** What lies around a scratch database. */
export interface Neighbours {
  dialect: Dialect;
  /** The scratch database itself. */
  own: string;
  /** In lower case: the other databases that a statement could name, as it can only on MySQL. */
  databases: Set<string>;
  /** The server is the configured database's, so its roles and settings are not for a trial. */
  isShared: boolean;
}

const VERBS = ['create', 'alter', 'drop'];
const SERVER_WIDE = ['role', 'user', 'group', 'tablespace', 'system'];
const BEFORE_A_TABLE = ['table', 'from', 'join', 'into', 'update', 'exists', 'references', 'to', 'truncate', 'view'];
// MySQL's ALTER DATABASE needs no name, and then goes on with one of these.
const DATABASE_OPTIONS = ['default', 'character', 'charset', 'collate'];

/** What a statement would touch beyond the scratch database, such as "use the database app". */
export function reachOf(sql: string, around: Neighbours): string | undefined {
  const tokens = tokensOf(sql, around.dialect);
  const reach = tokens.map((_, at) => reachAt(tokens, at, around)).find(Boolean);
  if (reach ?? !tokens.some((token, at) => token === 'do' && startsStatement(tokens, at))) return reach;
  // The statements of a DO block stand in a string.
  const bodies = [...walkSql(sql, around.dialect, /(?!)/g, 'string')].filter((text) => text.startsWith('$'));
  return bodies.map((body) => reachOf(body.replace(/^\$\w*\$|\$\w*\$$/g, ''), around)).find(Boolean);
}

function startsStatement(tokens: string[], at: number): boolean {
  return at === 0 || [';', 'begin', 'then', 'else', 'loop'].includes(tokens[at - 1]!);
}

function reachAt(tokens: string[], at: number, { dialect, own, databases, isShared }: Neighbours): string | undefined {
  const [token = '', next = ''] = [tokens[at], tokens[at + 1]];
  if (next === '.' && databases.has(token) && tokens[at - 1] !== '.') {
    // A table may have the name of a database. Then the statement also has that name by itself.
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

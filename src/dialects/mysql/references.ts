import type { Facts, Removal, TableLock, TableName } from '../../sql/facts';
import { after, clausesOf, isName, type Token } from './tokenizer';

// Keywords that take brackets, and the server's own functions that change nothing. A call to any other may be a write.
const HARMLESS = new RegExp(
  `^(?:${[
    'select|from|join|lateral|where|having|and|or|not|in|as|on|by|any|all|exists|values?|using|over|when|then|else|set',
    'union|except|intersect|distinct|row|index|key|partition|between|like|interval|case|against|match|binary|do|limit',
    'cast|convert|(?:var)?char|numeric|decimal|datetime|count|min|max|sum|avg|coalesce|nullif|if|ifnull|isnull|greatest|least',
    '[lu]case|lower|upper|(?:char(?:acter)?_|octet_|bit_)?length|[lr]?trim|[lr]pad|left|right|mid|concat(?:_ws)?|repeat|reverse',
    'substr(?:ing(?:_index)?)?|replace|regexp_(?:replace|like|substr|instr)|position|format|instr|locate|find_in_set|field|elt',
    'strcmp|ascii|quote|md5|sha[12]?|crc32|(?:un)?hex|(?:to|from)_base64|round|floor|ceil(?:ing)?|abs|mod|pow(?:er)?|truncate|rand',
    'now|date|time|timestamp|(?:date|time|timestamp)diff|timestampadd|unix_timestamp|from_unixtime|cur(?:date|time)|sysdate',
    'year|month|week|day|hour|minute|second|extract|date_(?:format|add|sub)|str_to_date|convert_tz|utc_(?:date|time|timestamp)',
    'current_(?:user|role|date|time|timestamp)|uuid|uuid_to_bin|bin_to_uuid|version|database|schema|user|sleep|connection_id',
    'group_concat|row_number|(?:dense_)?rank|lag|lead|row_count|found_rows',
    'json_(?:extract|unquote|quote|valid|value|query|contains(?:_path)?|length|keys|type|search|(?:object|array)(?:agg)?)',
    'json_(?:set|insert|replace|remove|merge(?:_patch|_preserve)?|array_append)',
  ].join('|')})$`,
);
const BEGINS_TABLES = /^(?:from|join|straight_join|update|into|table)$/;
const ENDS_TABLES =
  /^(?:where|set|select|values?|group|having|order|limit|union|except|intersect|window|for|duplicate)$/;
const BEFORE_TABLE = /^(?:low_priority|high_priority|delayed|quick|ignore|into|lateral)$/;
const STATE = /^(?:processlist|innodb_|column_statistics|\w+_(?:variables|status))/i;
const NO_COLUMN = /^(?:index|key|primary|foreign|constraint|check|system|period)$/;

/** The table whose name begins at the first token, and how many tokens that name has. */
export function tableAt(tokens: Token[], at = 0): [TableName, number] {
  const [first, dot, second] = tokens.slice(at, at + 3);
  return dot?.key === '.' && second
    ? [{ schema: first!.text, name: second.text }, 3]
    : [{ name: first?.text ?? '' }, 1];
}

/** The tables, columns and functions that a statement about rows refers to. In doubt, a name is included. */
export function rowReferences(tokens: Token[], verb: string): Partial<Facts> & Pick<Facts, 'calls'> {
  const [reads, outermost, calls]: [TableName[], TableName[], string[]] = [[], [], []];
  let readsState = false;
  // For each open bracket, whether a list of tables is being read there.
  const isInTables = [false];
  let expectsTable = verb === 'insert' || verb === 'replace';
  for (let at = Number(expectsTable); at < tokens.length; at++) {
    const { key, text } = tokens[at]!;
    const previous = tokens[at - 1]?.key;
    if (expectsTable && BEFORE_TABLE.test(key)) continue;
    if (key === '(') isInTables.push(expectsTable);
    else if (key === ')') isInTables.pop();
    else if (ENDS_TABLES.test(key) && previous !== '.') expectsTable = isInTables[isInTables.length - 1] = false;
    else if (BEGINS_TABLES.test(key) && !/^(?:\.|for|key)$/.test(previous ?? '')) {
      expectsTable = isInTables[isInTables.length - 1] = true;
    } else if (expectsTable && isName(tokens[at])) {
      const [table, length] = tableAt(tokens, at);
      if (table.schema?.toLowerCase() === 'information_schema') readsState ||= STATE.test(table.name);
      else if (key !== 'dual') reads.push(table);
      if (isInTables.length === 1) outermost.push(table);
      [at, expectsTable] = [at + length - 1, false];
      // A bracket after the table, as in `INSERT INTO t (a, b)`, lists columns and not further tables.
      if (tokens[at + 1]?.key === '(') isInTables[isInTables.length - 1] = false;
    } else {
      expectsTable = key === ',' && isInTables.at(-1)!;
      const isCall = isName(tokens[at]) && tokens[at + 1]?.key === '(';
      const asksOnly = key === 'last_insert_id' && tokens[at + 2]?.key === ')';
      if (isCall && !asksOnly && (previous === '.' || !HARMLESS.test(key))) calls.push(text.toLowerCase());
    }
  }

  const isInsert = verb === 'insert' || verb === 'replace';
  const writes = isInsert ? outermost.slice(0, 1) : verb === 'update' || verb === 'delete' ? outermost : [];
  const assigned = verb === 'update' ? assignedIn(tokens) : [];
  const isRead = (token: Token, at: number): boolean =>
    isName(token)
      ? !assigned.includes(token)
      : token.key === '*' && /^(?:select|distinct|[,.])$/.test(tokens[at - 1]?.key ?? '');
  const lowerCase = ({ text }: Token): string => text.toLowerCase();
  return {
    ...{ writes, calls, readsState, reads: reads.filter((table) => !isInsert || table !== writes[0]) },
    columns: [...new Set(tokens.filter(isRead).map(lowerCase))],
    assigns: assigned.map(lowerCase),
  };
}

/** The columns that an UPDATE sets. */
function assignedIn(tokens: Token[]): Token[] {
  const clauses = clausesOf(tokens.slice(tokens.findIndex(({ key }) => key === 'set') + 1));
  return clauses.flatMap((clause) => clause[clause.findIndex(({ key }) => key === '=') - 1] ?? []);
}

/** The tables that a schema change locks, and what it removes. */
export function schemaReferences(tokens: Token[]): Partial<Facts> {
  const lock = (table: TableName, newName?: string): TableLock => ({ table, mode: 'ACCESS EXCLUSIVE', newName });
  const parents = tokens.flatMap(({ key }, at) => (key === 'references' ? lock(tableAt(tokens, at + 1)[0]) : []));

  const unnamed = [lock({ name: '*' })];
  const isOnView = after(
    /^(?:create or replace|alter|drop) (?:(?!table |function |procedure |event )[^(\s]+ ){0,16}?view /,
    tokens,
  );
  if (isOnView) return { locks: unnamed, removes: tokens[0]!.key === 'drop' ? [{ table: tokens.at(-1)!.text }] : [] };

  const altered = after(/^alter (?:online |ignore )*table (?:if exists )?/, tokens);
  if (altered) {
    const [table, length] = tableAt(altered);
    const clauses = clausesOf(altered.slice(length));
    const newName = clauses.map((clause) => after(/^rename (?!column |index |key )(?:to |as )?/, clause)).find(Boolean);
    const removes = clauses.flatMap((clause) => removalsBy(clause, table.name));
    const dropsKey = clauses.some((clause) => after(/^drop (?:foreign|constraint) /, clause));
    return {
      locks: [lock(table, newName && tableAt(newName)[0].name), ...parents, ...(dropsKey ? unnamed : [])],
      removes,
    };
  }
  const removed = after(
    /^(?:(?:drop|rename) tables?|truncate(?: table)?|create or replace table) (?:if exists )?/,
    tokens,
  );
  if (removed) {
    const lockFor = (clause: Token[]): TableLock =>
      lock(tableAt(clause)[0], tokens[0]!.key === 'rename' ? clause.at(-1)?.text : undefined);
    const locks = clausesOf(removed).map(lockFor);
    return { locks, removes: locks.map(({ table }) => ({ table: table.name })) };
  }
  const locked = after(/^lock tables? /, tokens);
  if (locked) return { locks: clausesOf(locked).map((clause) => lock(tableAt(clause)[0])) };
  const created = after(/^create table (?:if not exists )?/, tokens);
  if (created) return { creates: [tableAt(created)[0]], locks: parents };
  const owner = after(/^(?:create|drop) (?:\S+ ){0,12}?(?:index|trigger) (?:[^(\s]+ )+?on /, tokens);
  if (owner) return { locks: [lock(tableAt(owner)[0])] };
  if (after(/^drop trigger /, tokens)) return { locks: unnamed };
  return { removes: after(/^(?:drop|create or replace) (?:database|schema) /, tokens) ? [{ table: '*' }] : [] };
}

function removalsBy(clause: Token[], table: string): Removal[] {
  if (after(/^(?:(?:drop|truncate) partition|rename(?! column | index | key )) /, clause)) return [{ table }];
  const [first, second] = after(/^(?:drop|change|rename(?= column))(?: column)? (?:if exists )?/, clause) ?? [];
  const keepsName = clause[0]?.key === 'change' && first?.text === second?.text;
  return first && !keepsName && !NO_COLUMN.test(first.key) ? [{ table, column: first.text.toLowerCase() }] : [];
}

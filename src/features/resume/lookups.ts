import type { Dialect } from '../../base/dialect';
import { tokensOf } from '../../sql/tokens';

// Their rows are users' data, or secrets.
const NOT_SCHEMA =
  /^(?:pg_(?:stat(?!io)|auth|shadow|user_mapping|largeobject|subscription|settings|locks)|processlist|innodb_|column_statistics|\w+_variables)/;
const ENDS_FROM = /^(?:where|group|having|order|limit|union|except|intersect|window|select|;)$/;

/** Whether it reads nothing but the catalog. In doubt it does not. */
export function isLookup(sql: string, dialect: Dialect): boolean {
  const tokens = tokensOf(sql, dialect);
  const [first = '', second = ''] = tokens;
  if (/^desc(?:ribe)?$/.test(first)) return true;
  if (first === 'show') {
    return (
      dialect === 'mysql' &&
      /^(?:full|columns|fields|index\w*|keys|tables?|triggers|create)$/.test(second) &&
      !/^(?:user|processlist)$/.test(tokens[2] ?? '')
    );
  }
  if (!/^(?:select|with)$/.test(first)) return false;
  if (tokens.some((token) => /^(?:@|current_setting|table)$/.test(token) || NOT_SCHEMA.test(token))) return false;

  const isInFrom = [false];
  return tokens.every((token, at) => {
    const before = tokens[at - 1] ?? '';
    const isSource =
      /^(?:from|join|straight_join|lateral)$/.test(before) || (/^[,(]$/.test(before) && isInFrom.at(-1)!);
    if (token === '(') isInFrom.push(isSource);
    else if (token === ')') isInFrom.pop();
    else if (token === 'from' || ENDS_FROM.test(token)) isInFrom[isInFrom.length - 1] = token === 'from';
    return (
      !isSource ||
      /^(?:\(|select|lateral|dual|unnest|information_schema|pg_(?!temp).*)$/.test(token) ||
      isDefined(token, tokens)
    );
  });
}

/** By the statement's own WITH, whose body is checked like the rest. */
function isDefined(name: string, tokens: string[]): boolean {
  const at = tokens.indexOf(name);
  const isShadowing = tokens[at + 1] === 'as' && tokens[at + 2] === '(';
  if (tokens[0] !== 'with' || !isShadowing) return false;
  // Inside its own body, the name would still be a table's.
  for (let next = at + 3, depth = 1; depth > 0 && next < tokens.length; next++) {
    if (tokens[next] === name) return false;
    depth += Number(tokens[next] === '(') - Number(tokens[next] === ')');
  }
  return true;
}

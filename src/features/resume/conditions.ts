import type { Dialect } from '../../base/dialect';
import { isLong, type Statement } from '../../sql/statement';
import { walkSql } from '../../sql/tokens';

const TOKEN = /\$\d+|[-#]>>?|=>|\w+|\S/g;
const OPENS_CLAUSE = /^(?:where|having|on)$/;
const CLOSES_CLAUSE = /^(?:set|values|select|duplicate|conflict|returning|;)$/;
const COMPARES = /^(?:<|>|between|overlaps)$/;

interface Place {
  /** This level of parentheses is itself inside a condition, or is a subquery. */
  isInherited: boolean;
  inClause: boolean;
  inWhen: boolean;
}

/** The parts of a statement that may pick rows, with their bound values put in. In doubt, all of it. */
export function conditionsOf({ facts, text, values }: Statement, dialect: Dialect): string {
  if (isLong(text)) return text;
  const bound = [values ?? []].flat();
  const places: Place[] = [{ isInherited: false, inClause: false, inWhen: false }];
  const [all, conditions]: [string[], string[]] = [[], []];
  let [marks, comparesElsewhere, hasCondition] = [0, false, false];
  for (const token of walkSql(text, dialect, TOKEN, 'string')) {
    const word = token.toLowerCase();
    const place = places.at(-1)!;
    if (OPENS_CLAUSE.test(word) || CLOSES_CLAUSE.test(word)) place.inClause = OPENS_CLAUSE.test(word);
    if (word === 'when' || word === 'then') place.inWhen = word === 'when';
    hasCondition ||= place.inClause || place.inWhen;
    // All of a subquery counts as a condition, since the outer query may compare its result.
    place.isInherited ||= word === 'select' && places.length > 1;
    const isCondition = place.isInherited || place.inClause || place.inWhen;
    if (word === '(') places.push({ isInherited: isCondition, inClause: false, inWhen: false });
    if (word === ')' && places.length > 1) places.pop();

    const at = token === '?' ? marks++ : /^\$\d/.test(token) ? Number(token.slice(1)) - 1 : -1;
    const part = at < 0 ? token : [bound[at]].flat().map(textOf).join(' ');
    all.push(part);
    if (isCondition) conditions.push(part);
    // A block may put the time in a variable before comparing it, or have its body in a string. So if it has any
    // condition at all, its whole text counts.
    comparesElsewhere ||=
      facts.isBlock || facts.kind === 'other'
        ? /\b(?:where|if)\b|[<>]/.test(word)
        : !isCondition && COMPARES.test(word);
  }
  return (comparesElsewhere ? all : hasCondition ? conditions : []).join(' ');
}

export function textOf(value: unknown): string {
  return value instanceof Date
    ? value.toJSON()
    : typeof value === 'string' || typeof value === 'number'
      ? String(value)
      : '';
}

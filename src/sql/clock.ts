const CONDITION = /\b(?:where|having|join|when)\b|(?<![-#>=])>|</i;
const CLOCK =
  /\b(?:(?:now|sysdate|curtime|(?:unix|transaction|statement|clock)_timestamp)\s*\(\s*\d?\s*\)|(?:(?:current|utc)_time(?:stamp)?|localtime(?:stamp)?)\b)/i;
const WRITES_ROWS = /^(?:insert|update|delete|merge|copy|with)\b/;
const UNSHIFTED_CLOCK = new RegExp(`${CLOCK.source}(?! ?[-+])`);

/** The part of a statement that may pick rows: all from its first condition on. */
function conditionsIn(sql: string): string {
  const at = sql.search(CONDITION);
  return at < 0 ? '' : sql.slice(at);
}

export function readsClock(sql: string): boolean {
  return CLOCK.test(sql);
}

/** As `DELETE … WHERE seen < now()` does, to spare the rows that its own transaction has stamped. */
export function picksRowsByNow(code: string): boolean {
  return WRITES_ROWS.test(code) && UNSHIFTED_CLOCK.test(conditionsIn(code));
}

/** Whether one of these picks rows by now() after another may have stamped them. */
export function countsOnStillClock(statements: { code: string }[]): boolean {
  const first = statements.findIndex(({ code }) => WRITES_ROWS.test(code) || readsClock(code));
  return first >= 0 && statements.some(({ code }, at) => at > first && picksRowsByNow(code));
}

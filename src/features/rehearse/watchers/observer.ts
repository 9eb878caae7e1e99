import type { Dialect } from '../../../base/dialect';
import type { Sent } from '../../../database/session-driver';
import type { Outgoing } from '../../../execute/interceptor';
import { splitSql } from '../../../sql/split';
import type { Statement } from '../../../sql/statement';

/** Stands between a query and the server, and gives back what the server says. */
export type Observer = (outgoing: Outgoing, send: () => Promise<Sent>) => Promise<Sent>;

/** A query in the splitter's form, in which the rules match their words. Rows that are spelt out are of no interest. */
export function codeOf({ text, facts }: Statement, dialect: Dialect): string {
  return facts.onlyAddsRows ? 'insert' : Array.from(splitSql(text, dialect), ({ code }) => code).join(';');
}

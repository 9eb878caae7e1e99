import { errnoOf, messageOf, MigrationFailedError, shorten } from '../../base/errors';
import type { Statement } from '../../sql/statement';
import type { MysqlFacts } from './analysis';

const PARSE_ERROR = 1064;
const NO_SUCH_ROUTINE = 1305;

interface Failure {
  error: unknown;
  /** How many of the query's statements had finished. */
  finished: number;
  isInTransaction: boolean;
  hasAtomicDdl: boolean;
}

/** Whether a query that failed may have committed a change. */
export function mayLeavePart(query: Statement, { error, finished, isInTransaction, hasAtomicDdl }: Failure): boolean {
  const parts = (query.parts ?? [query]).map(({ facts }): MysqlFacts => facts);
  const done = query.parts ? parts.slice(0, finished) : [];
  const isUncommitted =
    isInTransaction && done.every(({ outside, kind }, at) => !outside || (at === 0 && kind === 'begin'));
  if (!isUncommitted && !done.every(({ kind }) => kind === 'read' || kind === 'setting')) return true;

  const { procedure, mayCommit, failsByHalves } = parts[done.length] ?? ({} as Partial<MysqlFacts>);
  const isMissing = errnoOf(error) === NO_SUCH_ROUTINE && messageOf(error).toLowerCase().includes(`.${procedure} `);
  if (mayCommit) return !isMissing;
  return errnoOf(error) !== PARSE_ERROR && (failsByHalves === 'always' || (Boolean(failsByHalves) && !hasAtomicDdl));
}

/**
 * Refuses a query that is over max_allowed_packet. The server would close the connection, which would lose the run lock
 * and leave the mark behind.
 */
export function refuseTooLarge({ text, values }: Statement, maxPacket: number): void {
  // UTF-8 takes at most three bytes for each unit of a string's length, so a short text need not be measured.
  if (!values && text.length * 3 < maxPacket) return;
  const sizeOf = (part: unknown): number =>
    typeof part === 'string' || Buffer.isBuffer(part) ? Buffer.byteLength(part) : 0;
  const bytes = [text, values].flat(3).reduce((sum: number, part) => sum + sizeOf(part), 0);
  if (bytes < maxPacket) return;
  throw new MigrationFailedError(
    `A query has ${bytes} bytes, and the server's max_allowed_packet is ${maxPacket}.`,
    'Send its rows in smaller batches, or raise max_allowed_packet.',
    { statement: shorten(text, 10_000) },
  );
}

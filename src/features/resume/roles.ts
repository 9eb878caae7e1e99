import { canWrite, type Facts } from '../../sql/facts';
import type { Statement } from '../../sql/statement';
import { onlyMovesSequences, rowsOf } from './answers';
import type { Role } from './record';

export function roleOf(facts: Facts): Role {
  const { kind, reads, readsState, asksLastId, usesTempTable } = facts;
  if (usesTempTable || canWrite(facts)) return 'change';
  if (kind !== 'read') return kind === 'setting' ? 'setting' : 'control';
  return reads.length || readsState || asksLastId ? 'read' : 'lookup';
}

/** Why a file cannot be resumed past a statement that gave this result. */
export function obstacleIn({ facts, parts, stream }: Statement, result: unknown): string | undefined {
  if (stream) return 'it used a cursor or a stream';
  if (facts.usesTempTable) return 'it relied on a temp table';
  if (facts.keepsValue) return 'it kept a value in a session variable';
  const changes = (parts?.map((part) => part.facts) ?? [facts]).filter(canWrite);
  if (changes.some(({ changesSession }) => changesSession)) return 'a changing statement also changed its session';
  return changes.some((change) => mayBeRead(change, result))
    ? 'it read through a function that may also write'
    : undefined;
}

/**
 * Whether a SELECT that calls a function which may write also gives the file data. It cannot be sent again, since it
 * might write twice. Nor can it get its recorded answer, which may be out of date.
 */
function mayBeRead(facts: Facts, result: unknown): boolean {
  const { isSelect, reads } = facts;
  if (!isSelect || onlyMovesSequences(facts)) return false;
  const cells = rowsOf(result).flatMap((row) => Object.values(row as object) as unknown[]);
  return reads.length > 0 || cells.some((cell) => cell !== null && cell !== '');
}

/**
 * The settings in a query of several statements, which are sent again though its changes are skipped. Those that take a
 * lock are left out, since the work that the lock protected is done.
 */
export function settingsIn({ parts = [] }: Statement): Statement[] {
  return parts.filter(({ facts }) => facts.kind === 'setting' && facts.locks.length === 0);
}

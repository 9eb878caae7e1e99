import { codeOf, fieldOf } from '../../base/errors';
import { isOwnTable } from '../../sql/metadata-tables';
import type { TransactionStatus } from '../../database/connection';
import type { Query, Sending, SendOutcome } from '../../database/session-driver';
import { DEADLOCK, isLockTimeout } from './sql';

const NO_TRANSACTION_BLOCK = '25001';
// No transaction block allowed; a new enum value; pending triggers; COMMIT in a procedure; too many locks.
const REFUSALS = [NO_TRANSACTION_BLOCK, '55P04', '55006', '2D000', '53200'];
// A syntax error; no such table, column or function; an ambiguous column; a value of the wrong type, or in the wrong form.
const IN_THE_TEXT = ['42601', '42P01', '42703', '42883', '42702', '42804', '22P02'];
// Besides those: no such operator class, a name that is taken, a partitioned table.
const FOUND_BEFORE_WORK = [...IN_THE_TEXT, NO_TRANSACTION_BLOCK, '42704', '42P07', '0A000'];

/** What a query's error means, given the state in which it has left the transaction. */
export function outcomeOf(
  { facts, wait, parts }: Query,
  how: Sending,
  error: unknown,
  status: TransactionStatus,
): SendOutcome {
  const code = codeOf(error);
  if (wait?.enforcedBy === 'server' && isLockTimeout(error)) return 'busy';
  // A deadlock that comes of the earlier locks of a transaction of ours is not the file's to catch.
  if (code === DEADLOCK && (wait?.stepsOut || how === 'send-plain')) return 'busy';
  if (how === 'send-single' && (REFUSALS.includes(code) || meetsJournal(error))) return 'refused';
  if (how !== 'send' && status === 'open') {
    // Several statements in one query are a transaction anyway, and would be refused outside ours too.
    const isRefusal = REFUSALS.includes(code) && !(parts && code === NO_TRANSACTION_BLOCK);
    return isRefusal || meetsJournal(error) ? 'refused' : 'failed';
  }
  // The same codes can come from the middle of a routine, and then say where.
  const neverBegan = FOUND_BEFORE_WORK.includes(code) && fieldOf(error, 'where') === undefined;
  const mayLeavePart = facts.mayCommit || (facts.concurrent && !facts.concurrent.builds);
  return how === 'send' && status === 'none' && mayLeavePart && !neverBegan ? 'partial' : 'failed';
}

/** Whether an error in parsing or binding a query is about its text, and so would come outside our transaction too. */
export function isOwnError(error: unknown): boolean {
  // The syntax error that has no position only says that several statements cannot be parsed as one.
  return IN_THE_TEXT.includes(codeOf(error)) && (codeOf(error) !== '42601' || fieldOf(error, 'position') !== undefined);
}

/** Whether a loop over all tables has tried to give the journal a required column, for which its rows have no value. */
export function meetsJournal(error: unknown): boolean {
  return codeOf(error) === '23502' && isOwnTable(String(fieldOf(error, 'schema')), String(fieldOf(error, 'table')));
}

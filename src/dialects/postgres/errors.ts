import { codeOf, fieldOf } from '../../base/errors';
import { isOwnTable } from '../../sql/metadata-tables';
import type { TransactionStatus } from '../../database/connection';
import type { Query, Sending, SendOutcome } from '../../database/session-driver';
import { DEADLOCK, isLockTimeout } from './sql';

const NO_TRANSACTION_BLOCK = '25001';
// Errors that our transaction may have caused. In order: the statement allows no transaction block, it uses an enum
// value that is not committed, the table has pending trigger events, a procedure commits, and too many locks are held.
const REFUSALS = [NO_TRANSACTION_BLOCK, '55P04', '55006', '2D000', '53200'];
// Errors in the statement's own text: a syntax error; no such table, column or function; an ambiguous column; a value
// of the wrong type, or in the wrong form.
const IN_THE_TEXT = ['42601', '42P01', '42703', '42883', '42702', '42804', '22P02'];
// Errors that come before the statement has changed anything. The last three are for an unknown operator class, a name
// that is taken, and a concurrent operation on a partitioned table.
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
  // A deadlock may come from the earlier locks of a transaction that Lockstep opened, so the file must not get to catch
  // it. It counts as a busy table, as it does for a statement that may step out.
  if (code === DEADLOCK && (wait?.stepsOut || how === 'send-plain')) return 'busy';
  if (how === 'send-single' && (REFUSALS.includes(code) || meetsJournal(error))) return 'refused';
  if (how !== 'send' && status === 'open') {
    // Several statements in one query form a transaction block anyway, so that error would come outside ours too.
    const isRefusal = REFUSALS.includes(code) && !(parts && code === NO_TRANSACTION_BLOCK);
    return isRefusal || meetsJournal(error) ? 'refused' : 'failed';
  }
  // The same codes can come from the middle of a routine that has done work. The error then has a `where` field.
  const neverBegan = FOUND_BEFORE_WORK.includes(code) && fieldOf(error, 'where') === undefined;
  const mayLeavePart = facts.mayCommit || (facts.concurrent && !facts.concurrent.builds);
  return how === 'send' && status === 'none' && mayLeavePart && !neverBegan ? 'partial' : 'failed';
}

/** Whether an error in parsing or binding a query is about its text, and so would come outside our transaction too. */
export function isOwnError(error: unknown): boolean {
  // A syntax error without a position only says that several statements cannot be prepared as one.
  return IN_THE_TEXT.includes(codeOf(error)) && (codeOf(error) !== '42601' || fieldOf(error, 'position') !== undefined);
}

/** Whether a loop over all tables has tried to give the journal a required column, for which its rows have no value. */
export function meetsJournal(error: unknown): boolean {
  return codeOf(error) === '23502' && isOwnTable(String(fieldOf(error, 'schema')), String(fieldOf(error, 'table')));
}

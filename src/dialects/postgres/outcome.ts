import { codeOf, fieldOf } from '../../base/errors';
import type { Outcome, TransactionStatus } from '../../policy/states';
import { isConcurrentBuild } from '../../sql/statement';
import type { PostgresQuery } from './classify';
import { IndexBuilds } from './index-builds';
import { DEADLOCK, isLockTimeout, isRefusal } from './sql';

// In a transaction, a syntax error, no such table, column or operator class, a name that is taken, a partitioned table.
const FOUND_BEFORE_WORK = ['25001', '42601', '42P01', '42703', '42704', '42P07', '0A000'];
// A bad value, one too long for an index, or a routine's complaint. Old rows count as no duplicates.
const ABOUT_A_VALUE = /^(?:22|54|2F|38|P0)/;

/** What a query's error means, given the state in which it has left the transaction. */
export function outcomeOf(query: PostgresQuery, error: unknown, status: TransactionStatus): Outcome {
  const code = codeOf(error);
  if (query.limit === 'server' && isLockTimeout(error)) return 'busy';
  if (status === 'open') {
    if (query.mayMeetOldRows && ABOUT_A_VALUE.test(code) && !fieldOf(error, 'position')) return 'refused';
    // Several statements in one query are a transaction anyway, and would be refused outside ours too.
    return isRefusal(error) && !(query.multiple && code === '25001') ? 'refused' : 'failed';
  }
  if (status === 'failed') return 'failed';
  if (code === DEADLOCK && query.cancelling === 'harmless') return 'busy';
  if (!isConcurrentBuild(query)) {
    return query.refusesTransaction && query.kind === 'other' && !query.code.startsWith('vacuum')
      ? 'partial'
      : 'failed';
  }
  // The same codes can come from a function in the middle of the build, and then say where.
  const neverBegan = FOUND_BEFORE_WORK.includes(code) && fieldOf(error, 'where') === undefined;
  return neverBegan || IndexBuilds.canFollow(query) ? 'failed' : 'partial';
}

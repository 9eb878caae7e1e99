/**
 * Every decision about transactions, with no I/O: a state and an event go in, and the next state and the actions come
 * out. Each query is two events, `query` and `answer`, and the last action for an answer says what becomes of it.
 *
 * Under sequelize-cli each query commits by itself. Lockstep holds commits back only in the few ways that are known to
 * be harmless, so that the history row can join the file's work. Whatever commits before that takes the mark with it,
 * and from then on the file runs as under sequelize-cli.
 */
import type { TransactionStatus } from '../database/connection';
import { OUT_OF_TIME, type Sending, type SendOutcome, type Sent } from '../database/session-driver';
import { canWrite, type Facts, isTransactionControl, runsCode } from '../sql/facts';

/**
 * "auto" is for a script on PostgreSQL where neither the file nor MIGRATE_TRANSACTION chooses. Every file is in "never"
 * once it has committed anything.
 */
export type TransactionMode = 'auto' | 'always' | 'never';

/** What is open on one connection. */
export type Transaction =
  | { name: 'none' }
  /** The transaction that Lockstep opens for a script's listed queries, which lasts half a second. */
  | { name: 'shared' }
  /**
   * A held commit: the file takes one query, or a transaction of its own, for committed, but the commit is held back so
   * that the history row may still join it.
   */
  | { name: 'held'; because: string }
  /** A transaction of Lockstep's that the file counts on, and that is therefore kept to the file's end. */
  | { name: 'plain'; hasWork: boolean }
  /** A transaction that the file has begun itself. */
  | { name: 'own'; hasWork: boolean };

export interface State {
  mode: TransactionMode;
  /** Some of the file's work may have committed. */
  hasCommitted: boolean;
  /** It has run code whose effects a rollback may not undo, as when a function makes a replication slot. */
  hasRunCode: boolean;
  transaction: Transaction;
}

interface Exchange {
  facts: Facts;
  status: TransactionStatus;
  /** Why the query was last refused. It is empty for a COMMIT that was checked, and has to be sent after all. */
  refusal?: string;
}
type QueryEvent = Exchange & { type: 'query'; isMain: boolean };
type Answer = Exchange & Pick<Sent, 'commit'> & { type: 'answer'; how: Sending; outcome: SendOutcome };

export type Event =
  | QueryEvent
  | Answer
  /** The time of a shared transaction or a held commit is up. */
  | { type: 'timer' }
  /** Another connection has to see the file's work, or has to wait for it. */
  | { type: 'elsewhere'; because: string }
  /** The file has failed. What is still open after this is rolled back. */
  | { type: 'failure' };

/** With "reply" the file gets its result or its error. With "abort" the attempt ends, whatever the file catches. */
export type Decision = 'reply' | 'resend' | 'resend-later' | 'abort';

/** "mark" makes the mark durable, or brings it up to date. "commit-empty" is for a transaction that changed nothing. */
export type Action = Sending | Decision | 'begin' | 'mark' | 'commit-with-mark' | 'commit-empty';

export interface Transition {
  state: State;
  actions: Action[];
  /** Why the file is no longer atomic. */
  because?: string;
}

export type Policy = (state: State, event: Event) => Transition;

export const NONE: Transaction = { name: 'none' };
const OWN_COMMIT = 'it commits a transaction of its own';
export const SECOND_CONNECTION = 'it uses a second connection';

/** Whether the open transaction is one that Lockstep will commit. */
export function isLocksteps({ name }: Transaction): boolean {
  return name === 'shared' || name === 'held' || name === 'plain';
}

export function hasWork(transaction: Transaction): boolean {
  return 'hasWork' in transaction ? transaction.hasWork : transaction.name !== 'none';
}

const stay = (state: State, ...actions: Action[]): Transition => ({ state, actions });
const to = (state: State, transaction: Transaction, ...actions: Action[]): Transition =>
  stay({ ...state, transaction }, ...actions);
const giveUp = (state: State, because: string | undefined, ...actions: Action[]): Transition => ({
  ...stay({ ...state, mode: 'never' }, ...actions),
  because,
});
const committed = (state: State): State => ({ ...state, hasCommitted: true, mode: 'never' });

/** Ends a transaction of Lockstep's, and goes on from there. */
function commit(state: State, because: string, next: (state: State) => Transition = stay): Transition {
  const { transaction } = state;
  const isEmpty = !hasWork(transaction);
  const then = next({ ...(isEmpty ? state : committed(state)), transaction: NONE });
  return {
    state: then.state,
    actions: [isEmpty ? 'commit-empty' : 'commit-with-mark', ...then.actions],
    because: isEmpty ? then.because : transaction.name === 'held' ? transaction.because : because,
  };
}

/** Makes a policy from what differs between the engines. */
function policyOf(
  onQuery: (state: State, query: QueryEvent) => Transition,
  onAnswer: (state: State, answer: Answer) => Transition,
): Policy {
  return (state, event) => {
    const { transaction, hasRunCode } = state;
    switch (event.type) {
      case 'query':
        // Only the main connection can carry the history row, so no other gets a transaction of Lockstep's.
        if (event.isMain) return onQuery(state, event);
        if (event.facts.kind === 'read') return stay(state, 'send');
        return { ...onQuery({ ...state, mode: 'never' }, event), because: SECOND_CONNECTION };
      case 'answer':
        return onAnswer(
          { ...state, hasRunCode: hasRunCode || (event.outcome === 'done' && runsCode(event.facts)) },
          event,
        );
      case 'timer':
        return transaction.name === 'shared' || transaction.name === 'held' ? commit(state, OUT_OF_TIME) : stay(state);
      case 'elsewhere':
        return isLocksteps(transaction) ? commit(state, event.because) : stay(state);
      case 'failure':
        return transaction.name === 'held' && hasRunCode ? commit(state, transaction.because) : stay(state);
    }
  };
}

function onPostgresQuery(state: State, query: QueryEvent): Transition {
  const { mode, transaction } = state;
  const { facts, status, refusal } = query;
  const { kind, outside, unlisted, needsTransaction } = facts;
  const commitFirst = (because: string): Transition => commit(state, because, (next) => onPostgresQuery(next, query));

  if (transaction.name === 'own') {
    if (kind !== 'commit' || status === 'failed' || !transaction.hasWork) return stay(state, 'send');
    if (state.hasCommitted) return stay(state, 'mark', 'send');
    if (!outside && refusal === undefined) return stay(state, 'check-commit');
    return stay(state, 'send-with-mark');
  }

  if (transaction.name === 'none') {
    if (isTransactionControl(facts)) return stay(state, 'send');
    if (!outside && (mode === 'always' || (mode === 'auto' && needsTransaction))) {
      return to(state, { name: 'plain', hasWork: false }, 'begin', 'send-plain');
    }
    if (!canWrite(facts)) return stay(state, 'send');
    if (mode === 'never' || outside || facts.mayCommit) return giveUp(state, outside ?? unlisted, 'mark', 'send');
    return stay(
      state,
      'begin',
      kind === 'schema' && !unlisted && refusal === undefined ? 'send-shared' : 'send-single',
    );
  }

  if (kind === 'begin') return commitFirst('it has a transaction of its own after other changes');
  if (isTransactionControl(facts)) return commitFirst('it ends a transaction that it did not begin');
  if (outside) return commitFirst(outside);
  if (transaction.name === 'plain') return stay(state, 'send-plain');
  if (needsTransaction) return to(state, { name: 'plain', hasWork: true }, 'send-plain');
  return stay(state, transaction.name === 'shared' && !unlisted && refusal === undefined ? 'send-shared' : 'check');
}

function onPostgresAnswer(state: State, answer: Answer): Transition {
  const { facts, how, outcome, status, refusal = '' } = answer;
  const work = hasWork(state.transaction) || (outcome === 'done' && canWrite(facts));
  const asServerSays: Transaction = status === 'none' ? NONE : { name: 'own', hasWork: false };
  if (outcome === 'busy') return stay(state, 'resend-later');

  if (how === 'send') {
    const isOpen = state.transaction.name === 'own';
    if (isOpen && isTransactionControl(facts) && facts.kind !== 'begin') return to(state, asServerSays, 'reply');
    if (isOpen && status !== 'none') return to(state, { name: 'own', hasWork: work }, 'reply');
    if (isOpen) return unforeseenCommit(state);
    return to(work || outcome === 'partial' ? committed(state) : state, asServerSays, 'reply');
  }
  if (how === 'send-with-mark') {
    return { ...to(outcome === 'failed' ? state : committed(state), asServerSays, 'reply'), because: OWN_COMMIT };
  }

  if (outcome === 'refused') {
    if (how === 'send-shared') return stay(state, 'resend');
    const outside = (next: State): Transition => giveUp(next, refusal, 'resend');
    return how === 'send-single' ? outside(state) : commit(state, refusal, outside);
  }
  // A failure may cost a transaction that has only this query, or that the file has tried to commit, but no other.
  const isAlone = state.transaction.name === 'none' || how === 'check-commit';
  if (outcome !== 'done' && isAlone) return to(state, NONE, 'reply');
  if (outcome !== 'done') return stay(state, status === 'open' ? 'reply' : 'abort');
  if (status === 'none') return unforeseenCommit(state);

  if (how === 'send-shared') return to(state, { name: 'shared' }, 'reply');
  if (how === 'send-plain') return to(state, { name: 'plain', hasWork: work }, 'reply');
  return hold(state, answer);
}

/** Holds back the commit of one query, or of the file's own transaction, after that commit has been checked. */
function hold(state: State, { how, facts, commit: kind, refusal }: Answer): Transition {
  if (kind === 'read-only') return to(state, NONE, 'commit-empty', 'reply');
  if (how === 'check-commit' && (kind === 'serializable' || state.mode === 'never')) return stay(state, 'resend');
  const first = how === 'check-commit' ? OWN_COMMIT : (facts.unlisted ?? refusal ?? 'it changes rows');
  return to(state, { name: 'held', because: `${first}, and then goes on` }, 'reply');
}

/**
 * Handles a transaction that has ended unexpectedly: the server found a COMMIT in text that Lockstep could not read.
 */
function unforeseenCommit(state: State): Transition {
  return { ...to(committed(state), NONE, 'mark', 'reply'), because: 'it sends COMMIT' };
}

export const postgresPolicy = policyOf(onPostgresQuery, onPostgresAnswer);

/**
 * MySQL commits every schema change at once, and with it any open transaction. So the mark comes first, and only a
 * file that asks for a transaction gets one, for as long as it changes nothing but rows.
 */
function onMysqlQuery(state: State, query: QueryEvent): Transition {
  const { kind, outside } = query.facts;
  if (state.transaction.name === 'plain') {
    return outside ? commit(state, outside, (next) => onMysqlQuery(next, query)) : stay(state, 'send-plain');
  }
  if (state.transaction.name === 'none' && state.mode === 'always' && !outside) {
    return to(state, { name: 'plain', hasWork: false }, 'begin', 'send-plain');
  }
  if (kind === 'read' || kind === 'savepoint' || kind === 'rollback') return stay(state, 'send');
  // The mark also goes before a BEGIN or a setting such as LOCK TABLES, after which it may be impossible to write.
  return giveUp(state, outside, 'mark', 'send');
}

function onMysqlAnswer(state: State, { facts, outcome, status }: Answer): Transition {
  const { transaction } = state;
  if (transaction.name === 'plain') {
    // A deadlock rolls back the whole transaction. A file that caught the error would go on as if its earlier
    // statements still stood, so the attempt ends.
    if (status === 'none') return stay(state, 'abort');
    return to(state, { name: 'plain', hasWork: transaction.hasWork || canWrite(facts) }, 'reply');
  }

  // A schema change commits the open transaction before it runs, so the earlier work commits even if the change fails.
  const mayCommit = facts.outside !== undefined && facts.kind !== 'rollback';
  const commitsEarlier = hasWork(transaction) && mayCommit && (outcome === 'done' || status === 'none');
  const wrote = outcome === 'done' && canWrite(facts);
  const commitsItself = outcome === 'partial' || (wrote && (mayCommit || status === 'none'));
  // Even a failed write counts as work, since in a query of several statements some may have run before the failure.
  const isUncommitted = canWrite(facts) || (hasWork(transaction) && !commitsEarlier);
  return to(
    commitsEarlier || commitsItself ? committed(state) : state,
    status === 'none' ? NONE : { name: 'own', hasWork: isUncommitted },
    outcome === 'busy' ? 'resend-later' : 'reply',
  );
}

export const mysqlPolicy = policyOf(onMysqlQuery, onMysqlAnswer);

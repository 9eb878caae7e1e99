import { canWrite, isTransactionControl } from '../sql/statement';
import {
  afterSending,
  type Answer,
  commit,
  committed,
  type Finding,
  hasWork,
  IDLE,
  isPostponed,
  type Policy,
  type State,
  stay,
  to,
  type Trace,
  type Traits,
  type TransactionStatus,
  type Transition,
  whenBusy,
} from './states';

const OWN_COMMIT = 'it goes on after committing a transaction of its own';
const NOTICED: Record<Trace, string> = {
  'start time': 'a query could tell when its transaction began',
  timestamp: 'two queries would get the same now()',
  'enum value': 'a query may use a new enum value',
  'new routine': 'it changes rows after replacing a routine',
};

const BURDENS: Partial<Record<Finding, string>> = {
  'many locks': "the server's table of locks is filling up",
  'many subtransactions': 'a savepoint for each of its many writes would slow other sessions',
};

export const postgresPolicy: Policy = (state, event) => {
  const { phase } = state;
  switch (event.type) {
    case 'query':
      return onQuery(state, event.query, event.status);
    case 'answer':
      return onAnswer(afterSending(state, event.query), event);
    case 'pressure':
      return phase.name === 'postponing'
        ? to(state, { name: 'due', hasWork: phase.hasWork, because: event.because })
        : stay(state);
    case 'timer':
      return phase.name === 'due' ? commit(state, phase.because) : stay(state);
    case 'elsewhere':
      return isPostponed(phase) ? commit(state, phase.name === 'due' ? phase.because : event.because) : stay(state);
  }
};

function onQuery(state: State, query: Traits, status: TransactionStatus): Transition {
  const { phase, wish } = state;
  const commitFirst = (because: string): Transition => commit(state, because, (next) => onQuery(next, query, 'none'));

  switch (phase.name) {
    case 'idle':
      if (isTransactionControl(query)) return stay(state, 'send');
      if (query.kind === 'read' && (wish !== 'always' || query.outside)) return stay(state, 'send');
      if (wish === 'never' || query.outside) {
        return { because: query.outside, ...stay({ ...state, wish: 'never' }, 'mark', 'send') };
      }
      if (wish === 'always') return to(state, { name: 'holding', hasWork: false }, 'begin', 'send-wrapped');
      return to(state, { name: 'postponing', hasWork: false, traces: ['start time'] }, 'begin', sending(state));

    case 'postponing':
    case 'holding': {
      if (query.kind === 'begin') return commitFirst('it has a transaction of its own after other changes');
      if (isTransactionControl(query)) return commitFirst('it ends a transaction that it did not begin');
      if (query.outside) return commitFirst(query.outside);
      if (phase.name === 'holding') return stay(state, 'send-wrapped');
      // To a SQL file's author, the time of one transaction is no surprise.
      const matters = (trace: Trace): boolean => wish === 'auto' || (trace !== 'start time' && trace !== 'timestamp');
      const noticed = query.notices?.find((trace) => phase.traces.includes(trace) && matters(trace));
      return noticed ? commitFirst(NOTICED[noticed]) : stay(state, sending(state));
    }

    case 'due':
      return commitFirst(phase.because);

    case 'own':
      if (query.kind !== 'commit' || status === 'failed' || !phase.hasWork) return stay(state, 'send');
      if (state.hasCommitted) return stay(state, 'mark', 'send');
      if (!query.outside) return stay(state, 'check-commit');
      return onQuery({ ...state, phase: { name: 'committing', hasWork: true } }, query, status);

    case 'committing':
      return { ...stay(state, 'send-with-mark'), because: query.outside ?? 'it commits a transaction of its own' };
  }
}

function onAnswer(state: State, answer: Answer): Transition {
  const { phase } = state;
  const { query, outcome, status, finding } = answer;
  const wrote = outcome === 'done' && canWrite(query);
  if (outcome === 'busy') return whenBusy(state, answer);
  const asServerSays = status === 'none' ? IDLE : ({ name: 'own', hasWork: false } as const);

  switch (phase.name) {
    case 'idle':
      return to(wrote || outcome === 'partial' ? committed(state) : state, asServerSays, 'reply');

    case 'committing':
      return to(outcome === 'failed' ? state : committed(state), asServerSays, 'reply');

    case 'own':
      if (!isTransactionControl(query) || query.kind === 'begin') {
        if (status !== 'none') return to(state, { ...phase, hasWork: phase.hasWork || wrote }, 'reply');
        return unforeseenCommit(state);
      }
      // A checked COMMIT is the only one that leaves the same transaction open.
      if (status !== 'open' || query.kind === 'rollback' || query.outside) return to(state, asServerSays, 'reply');
      if (finding === 'no writes') return to(state, IDLE, 'commit-empty', 'reply');
      if (finding || state.wish === 'never') return to(state, { name: 'committing', hasWork: true }, 'resend');
      return to(state, { name: 'due', hasWork: true, because: OWN_COMMIT }, 'reply');

    default:
      if (status === 'none' && outcome === 'done') return unforeseenCommit(state);
      if (status !== 'open') return stay(state, 'abort');
      if (outcome === 'refused' || outcome === 'interrupted') {
        const because = answer.said ?? 'it gives way to the application';
        return { ...commit(state, because, (next) => stay({ ...next, wish: 'never' }, 'resend')), because };
      }
      return outcome === 'done' ? afterWrapped(state, answer) : stay(state, 'reply');
  }
}

/** A query that leaves something behind in our transaction is still part of it, so an odd last one stays atomic. */
function afterWrapped(state: State, { query, finding }: Answer): Transition {
  const { phase, wish } = state;
  const work = hasWork(phase) || canWrite(query);
  if (phase.name !== 'postponing') return to(state, { name: 'holding', hasWork: work }, 'reply');

  const left = query.leavesState ?? (finding === 'deferred triggers' ? 'it set off a deferred trigger' : undefined);
  if (query.needsTransaction || (left && wish === 'sql')) return to(state, { name: 'holding', hasWork: work }, 'reply');
  const because = left ?? (finding && BURDENS[finding]);
  if (because) return to(state, { name: 'due', hasWork: work, because }, 'reply');
  const traces = [...new Set([...phase.traces, ...(query.leaves ?? [])])];
  return to(state, { name: 'postponing', hasWork: work, traces }, 'reply');
}

function sending({ wish }: State): 'send-as-if-alone' | 'send-wrapped' {
  return wish === 'auto' ? 'send-as-if-alone' : 'send-wrapped';
}

/** The server found a COMMIT in a query where Lockstep saw none. */
function unforeseenCommit(state: State): Transition {
  return { ...to(committed(state), IDLE, 'mark', 'reply'), because: 'it sends COMMIT' };
}

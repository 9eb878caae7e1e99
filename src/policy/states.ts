/**
 * The words of the two policies.
 *
 * Under sequelize-cli each query commits by itself. Lockstep only postpones those commits, and only while neither the
 * file nor the application can tell. In doubt it commits, with a mark, and goes on as sequelize-cli would.
 *
 * A policy makes every such decision, with no I/O: a state and an event go in, and the next state and the actions
 * come out. Each query is two events, `query` and `answer`, and the answer's last action is a verdict.
 */
import type { Kind } from '../sql/statement';

export type Policy = (state: State, event: Event) => Transition;

/** What is open on one connection. */
export type Phase =
  | { name: 'idle' }
  /** Lockstep's transaction, which ends as soon as anybody could tell. */
  | { name: 'postponing'; hasWork: boolean; traces: Trace[] }
  /** Lockstep's transaction, which the file counts on. */
  | { name: 'holding'; hasWork: boolean }
  /** A commit is owed before the next query. If the file returns first, its history row joins that commit. */
  | { name: 'due'; hasWork: boolean; because: string }
  /** The file's transaction. */
  | { name: 'own'; hasWork: boolean }
  /** The file's transaction, whose COMMIT cannot wait. */
  | { name: 'committing'; hasWork: boolean };

/** "sql" is "auto" for a SQL file, whose author may take a transaction around it for granted. */
export type Wish = 'auto' | 'sql' | 'always' | 'never';

/** What a file's connections share. */
export interface Standing {
  wish: Wish;
  /** Some of its work may have committed. */
  hasCommitted: boolean;
  /** It has done nothing that a rollback keeps, and its code can be loaded afresh. */
  mayReplay: boolean;
}

export interface State extends Standing {
  phase: Phase;
}

/** What a query leaves in a transaction, which only some later queries can notice. */
export type Trace = 'start time' | 'timestamp' | 'enum value' | 'new routine';

export interface Traits {
  kind: Kind;
  /** Why no transaction of Lockstep's can take it. */
  outside?: string;
  /** Why every later query could tell that this one has not committed. */
  leavesState?: string;
  /** It is an error outside a transaction, so the file was written for one. */
  needsTransaction?: boolean;
  drawsSequence?: boolean;
  leaves?: Trace[];
  notices?: Trace[];
}

export type Outcome =
  | 'done'
  | 'failed'
  /** It failed, but may have changed something. */
  | 'partial'
  /** It failed only for being in a transaction. */
  | 'refused'
  /** It gave up on a lock, under Lockstep's limit. */
  | 'busy'
  /** Lockstep cancelled it, to give way. */
  | 'interrupted';

/** What the server says of a transaction, when asked after a query. */
export type Finding = 'deferred triggers' | 'many locks' | 'many subtransactions' | 'no writes' | 'serializable';

export type TransactionStatus = 'none' | 'open' | 'failed';

export interface Answer {
  type: 'answer';
  query: Traits;
  outcome: Outcome;
  status: TransactionStatus;
  finding?: Finding;
  /** Another session is queued behind a lock of ours. */
  holdsUp?: boolean;
  /** The server's words, for a refusal. */
  said?: string;
}

export type Event =
  | { type: 'query'; query: Traits; status: TransactionStatus }
  | Answer
  /** The application waits, or may. */
  | { type: 'pressure'; because: string }
  /** The file takes its time over a commit that is due. */
  | { type: 'timer' }
  /** The file is about to use another connection, which must see its work. */
  | { type: 'elsewhere'; because: string };

export type Sending =
  /** As sequelize-cli would. */
  | 'send'
  /** In Lockstep's transaction. If it fails, it alone is rolled back. */
  | 'send-wrapped'
  /** The same, and its deferred triggers fire at its end, as they would at its commit. */
  | 'send-as-if-alone'
  /** In place of the file's COMMIT, does all that the COMMIT could fail at. */
  | 'check-commit'
  /** The file's COMMIT, with the mark put into its transaction. */
  | 'send-with-mark';

export type Verdict =
  /** The file gets the result, or the error. */
  | 'reply'
  | 'resend'
  | 'resend-later'
  /** The attempt ends, whatever the file catches. */
  | 'abort';

export type Action =
  | Sending
  | Verdict
  | 'begin'
  /** Makes the mark durable, or brings it up to date. */
  | 'mark'
  | 'commit-with-mark'
  /** Of a transaction that has changed nothing. */
  | 'commit-empty';

export interface Transition {
  state: State;
  actions: Action[];
  /** Why the file is no longer atomic. */
  because?: string;
}

export const IDLE: Phase = { name: 'idle' };

/** Whether the open transaction is one that Lockstep will commit. */
export function isPostponed({ name }: Phase): boolean {
  return name === 'postponing' || name === 'holding' || name === 'due';
}

export function hasWork(phase: Phase): boolean {
  return phase.name !== 'idle' && phase.hasWork;
}

export function to(state: State, phase: Phase, ...actions: Action[]): Transition {
  return { state: { ...state, phase }, actions };
}

export function stay(state: State, ...actions: Action[]): Transition {
  return { state, actions };
}

/** Once anything has committed there is nothing to gain, so the rest of the file runs as under sequelize-cli. */
export function committed(state: State): State {
  return { ...state, hasCommitted: true, wish: 'never' };
}

/** Ends a postponed transaction, and goes on from there. */
export function commit(state: State, because: string, next: (state: State) => Transition = stay): Transition {
  const isEmpty = !hasWork(state.phase);
  const then = next({ ...(isEmpty ? state : committed(state)), phase: IDLE });
  return {
    state: then.state,
    actions: [isEmpty ? 'commit-empty' : 'commit-with-mark', ...then.actions],
    because: isEmpty ? then.because : because,
  };
}

/** Rows draw from sequences, and a second run would get other ids. */
export function afterSending(state: State, { kind, drawsSequence }: Traits): State {
  return kind === 'rows' || kind === 'other' || drawsSequence ? { ...state, mayReplay: false } : state;
}

/** Running the file again frees the locks of its earlier statements for the length of the pause. */
export function whenBusy(state: State, { holdsUp }: Answer): Transition {
  const { phase, mayReplay, hasCommitted } = state;
  const replays = mayReplay && !hasCommitted && hasWork(phase) && (phase.name !== 'own' || holdsUp);
  return stay(state, replays ? 'abort' : 'resend-later');
}

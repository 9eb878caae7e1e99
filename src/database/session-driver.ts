import type { TableLock, TableName } from '../sql/facts';
import type { Statement } from '../sql/statement';
import type { Connection, TransactionStatus } from './connection';

/** A statement, with what has been found out about it in its session. */
export interface Query extends Statement {
  /** The file has chosen a lock timeout, which takes the place of ours. */
  hasOwnLimit?: boolean;
  /**
   * It must keep its place in a table's queue. Either it could not be rolled back alone after giving up its wait, or
   * stepping out would free nothing, as under MySQL's LOCK TABLES.
   */
  cannotStepOut?: boolean;
  /** How it waits for a table. If this is unset, it waits as it would under sequelize-cli. */
  wait?: Wait;
  /** The file may catch its error and go on, so its failure must not cost a transaction of Lockstep's. */
  mayBeCaught?: boolean;
  /** Why the last try to send it was refused. */
  refusal?: string;
}

/**
 * What a driver finds out about a statement. The facts are those of its text, unless the session shows more, as it does
 * for the EXECUTE of a statement that was prepared on MySQL.
 */
export type Examination = Pick<Query, 'facts' | 'hasOwnLimit' | 'cannotStepOut'>;

export interface Wait {
  /**
   * If true, the query leaves the table's queue at the limit, and is sent again later. Otherwise it keeps its place,
   * and reaching the limit ends the attempt.
   */
  stepsOut: boolean;
  /**
   * Who ends the wait at the limit. The server's lock timeout is an error that an exception handler could swallow, so a
   * query that may have a handler is cancelled by the lock monitor instead.
   */
  enforcedBy: 'server' | 'monitor';
  limitMs: number;
}

export type Sending =
  /** Send it as sequelize-cli would. */
  | 'send'
  /** Send it in the shared transaction, if the catalog and the locks allow that. */
  | 'send-shared'
  /** Send it in a transaction to itself, and then check that transaction as "check-commit" does. */
  | 'send-single'
  /** Send it in the plain transaction, which the file counts on. If it fails, it alone is rolled back. */
  | 'send-plain'
  /** Have the server parse and bind it without running it. Unless that finds an error in it, it is then refused. */
  | 'check'
  /** In place of the file's COMMIT, check what the COMMIT could fail at, such as deferred constraints. */
  | 'check-commit'
  /** Write the mark in the file's transaction, and then send the file's COMMIT. */
  | 'send-with-mark';

export type SendOutcome =
  | 'done'
  | 'failed'
  /** It failed, but may have changed something. */
  | 'partial'
  /** It cannot be in the transaction that is open, and has changed nothing. */
  | 'refused'
  /** It gave up on a lock, under a limit of Lockstep's. */
  | 'busy';

export interface Sent {
  result: unknown;
  /**
   * Set where the check of a commit finds that it cannot be held: a read-only transaction can take no mark, and a
   * serializable one can still fail when it commits.
   */
  commit?: 'read-only' | 'serializable';
}

/** Why a file is committed early once its time is up. Either the driver or the policy may be the first to notice. */
export const OUT_OF_TIME = 'its shared transaction has had its half second';

/** What a driver throws for a query that has to be sent outside the open transaction. Its message says why. */
export class Refusal extends Error {
  constructor(
    because: string,
    readonly wasCancelled = false,
  ) {
    super(because);
  }
}

/** Carries out a policy's actions on one connection. */
export interface SessionDriver {
  readonly connection: Connection;
  readonly status: TransactionStatus;
  /** Whether it keeps any table locked between statements. */
  readonly holdsLocks: boolean;
  /** Whether the file has left the session in a state, such as an open transaction, that our writes could disturb. */
  readonly isDisturbed: boolean;

  /**
   * Applies Lockstep's settings to the session. `allowsSilence` lifts the server's limit on a silent client, for code
   * that may block Node's event loop and so stop the heartbeat.
   */
  configure(allowsSilence?: boolean): Promise<void>;
  /**
   * Finds out what the session adds to a statement's facts. Throws a LockstepError if it must not be sent.
   * @param mustRollBack is whether the file counts on a transaction around the statement.
   */
  examine(statement: Statement, mustRollBack: boolean): Promise<Examination>;
  /** Whether these reads and writes may reach other tables than the named ones, as through a view or a trigger. */
  leadElsewhere(reads: readonly TableName[], writes: readonly TableName[]): Promise<boolean>;
  /** The tables that these locks really fall on, such as an index's table. A view gives "*", which means any table. */
  tablesBehind(locks: readonly TableLock[]): Promise<string[]>;
  /** How long the next try may wait in a table's queue before it steps out, given who blocked the last. */
  stepOutAfterMs(isRetry: boolean): number;
  /** @param endsAt is when a shared transaction has to end, on the clock of `performance.now()`. */
  begin(how: Sending, endsAt: number): Promise<void>;
  send(query: Query, how: Sending): Promise<Sent>;
  outcomeOf(query: Query, how: Sending, error: unknown): SendOutcome;
  /** Adds our statements to a transaction of the file's, which is about to commit. */
  join(statements: string[]): Promise<void>;
  /** Commits in the middle of a file, with these statements of ours. */
  commit(statements: string[]): Promise<void>;
  /** Runs our statements as a transaction of their own, whatever a file has done to the session. */
  writeMetadata(statements: string[]): Promise<void>;
  /**
   * At a file's end: commits the open transaction with our statements, and undoes what the file did to the session.
   * @param mayDecline lets it give false if our statements would have to wait for a lock. The transaction then stays
   * open, as it was.
   */
  finish(statements: string[], mayDecline: boolean): Promise<boolean>;
  /**
   * Ends any open transaction, and undoes what the file did to the session. `open` says how MySQL ends it. PostgreSQL
   * always rolls it back, since a file that leaves a transaction open has failed by then.
   */
  reset(open: 'commit' | 'rollback'): Promise<void>;
  /** Removes what a rollback has left of the file's work, such as an invalid index. False if something may remain. */
  cleanUp(): Promise<boolean>;
}

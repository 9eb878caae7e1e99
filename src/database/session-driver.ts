import type { TableLock, TableName } from '../sql/facts';
import type { Statement } from '../sql/statement';
import type { Connection, TransactionStatus } from './connection';

/** A statement, with what has been found out about it in its session. */
export interface Query extends Statement {
  /** The file has chosen a lock timeout, which takes the place of ours. */
  hasOwnLimit?: boolean;
  /** It could not be taken back alone if it gave up its wait, or that would free nothing. */
  cannotStepOut?: boolean;
  /** How it waits for a table. Without one, it waits as under sequelize-cli. */
  wait?: Wait;
  /** The file may catch its error and go on, so its failure must not cost a transaction of Lockstep's. */
  mayBeCaught?: boolean;
  /** Why the last try to send it was refused. */
  refusal?: string;
}

/** What a driver finds out about a statement. Its facts are the text's, unless the session shows more. */
export type Examination = Pick<Query, 'facts' | 'hasOwnLimit' | 'cannotStepOut'>;

export interface Wait {
  /** It leaves the table's queue at the limit, and is sent again. Otherwise it keeps its place, and the limit is the end. */
  stepsOut: boolean;
  /** The server's limit is an error that a handler could swallow, so the monitor cancels whatever may have one. */
  enforcedBy: 'server' | 'monitor';
  limitMs: number;
}

export type Sending =
  /** As sequelize-cli would. */
  | 'send'
  /** In the shared transaction, if the catalog and the locks allow it. */
  | 'send-shared'
  /** In a transaction to itself, which is then checked as by "check-commit". */
  | 'send-single'
  /** In the transaction that the file asked for. If it fails, it alone is rolled back. */
  | 'send-plain'
  /** The server only parses and binds it. Unless that shows an error of its own, it is refused. */
  | 'check'
  /** In place of the file's COMMIT, does all that the COMMIT could fail at. */
  | 'check-commit'
  /** The file's COMMIT, with the mark put into its transaction. */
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
  /** After a check before a commit. A read-only transaction can take no mark, and a serializable one can still fail. */
  commit?: 'read-only' | 'serializable';
}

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
  /** Whether the file has left it in a state in which our own writes could disturb it. */
  readonly isDisturbed: boolean;

  /** Session settings. `allowsSilence` lifts the server's limit on a silent client, for code that may block Node. */
  configure(allowsSilence?: boolean): Promise<void>;
  /**
   * Throws a LockstepError for what must not be sent.
   * @param mustRollBack is whether the file counts on a transaction around it.
   */
  examine(statement: Statement, mustRollBack: boolean): Promise<Examination>;
  /** Whether reading these and writing those may get to other tables, as through a view or a trigger. */
  leadElsewhere(reads: readonly TableName[], writes: readonly TableName[]): Promise<boolean>;
  /** The further tables that these locks are taken on, as an index's is. A view gives "*", which stands for any. */
  tablesBehind(locks: readonly TableLock[]): Promise<string[]>;
  /** How long the next try may wait in a table's queue before it steps out, given who blocked the last. */
  stepOutAfterMs(isRetry: boolean): number;
  /** @param endsAt is for a shared transaction, by `performance.now()`. */
  begin(how: Sending, endsAt: number): Promise<void>;
  send(query: Query, how: Sending): Promise<Sent>;
  outcomeOf(query: Query, how: Sending, error: unknown): SendOutcome;
  /** Adds our statements to a transaction of the file's, which is about to commit. */
  join(statements: string[]): Promise<void>;
  /** Commits in the middle of a file, with these statements of ours. */
  commit(statements: string[]): Promise<void>;
  /** Our statements, as a transaction of their own, whatever a file has done to the session. */
  writeMetadata(statements: string[]): Promise<void>;
  /**
   * At a file's end: commits what is open with our statements, and undoes what the file did to the session.
   * @param mayDecline lets it give false where they would have to wait. The transaction is then as it was.
   */
  finish(statements: string[], mayDecline: boolean): Promise<boolean>;
  /** Ends an open transaction as told, and undoes what the file did to the session. */
  reset(open: 'commit' | 'rollback'): Promise<void>;
  /** After a rollback: removes what the file's statements left all the same. False if something may remain. */
  cleanUp(): Promise<boolean>;
}

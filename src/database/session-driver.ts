import type { Finding, Outcome, Sending, Traits, TransactionStatus, Wish } from '../policy/states';
import type { Statement } from '../sql/statement';
import type { Connection } from './connection';

/** A statement, with what an engine has found out about it. */
export interface Query extends Statement, Traits {
  /**
   * Who ends its wait for a table. The server's limit is an error that a handler could swallow, so it is only for
   * statements that run no code. Where there is none, it waits as under sequelize-cli.
   */
  limit?: 'server' | 'lookout';
  /** The file has chosen one. */
  hasOwnLimit?: boolean;
  /** "harmless" to cancel and send again, or "costly" as that would skip sequence values. Unset, it must run on. */
  cancelling?: 'harmless' | 'costly';
  /** A write such as a loop repeats. One that "adds" rows locks hardly any of the application's. */
  smallWrite?: 'adds' | 'changes';
  /** It gets no savepoint, so its failure is that of the whole transaction. */
  isUnguarded?: boolean;
  /** It asks about the statement before it, so nothing of ours may come between. */
  looksBack?: boolean;
}

export interface Sent {
  result: unknown;
  finding?: Finding;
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
  /** Throws a LockstepError for what must not be sent. */
  classify(statement: Statement, wish: Wish): Promise<Query>;
  /** Whether these INSERTs can go out as one query, and set off no code there. */
  takesBatch(statement: Statement): Promise<boolean>;
  /** How long the next try may wait for a table, given who blocked the last. */
  limitMs(isRetry: boolean): number;
  begin(first: Query): Promise<void>;
  send(query: Query, how: Sending): Promise<Sent>;
  outcomeOf(query: Query, error: unknown): Outcome;
  /** Adds our statements to a transaction of the file's, which is about to commit. */
  join(statements: string[]): Promise<void>;
  /** Commits in the middle of a file, with these statements of ours. */
  commit(statements: string[]): Promise<void>;
  /** Our statements, as a transaction of their own, whatever a file has done to the session. */
  keepBooks(statements: string[]): Promise<void>;
  /**
   * At a file's end: commits what is open with our statements, and undoes what the file did to the session.
   * @param givesWay lets it give false where they would have to wait. The transaction is then as it was.
   */
  finish(statements: string[], givesWay: boolean): Promise<boolean>;
  /** Ends an open transaction as told, and undoes what the file did to the session. */
  reset(open: 'commit' | 'rollback'): Promise<void>;
  /** After a rollback: removes what the file's statements left all the same. False if something may remain. */
  cleanUp(): Promise<boolean>;
}

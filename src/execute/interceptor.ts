import type { QueryInterface } from 'sequelize';
import type { LockstepError } from '../base/errors';
import type { Query, Sent, SessionDriver } from '../database/session-driver';
import type { Outcome, Sending, TransactionStatus } from '../policy/states';
import type { Statement } from '../sql/statement';
import type { Attempt } from './attempt';

export type Execute = (statements: Statement[]) => Promise<unknown>;

/**
 * Stands between a statement and the server, and gives back what the server says.
 * @param givesWay is whether the locks of earlier statements would be freed for a session that waits.
 */
export type Observer = (
  work: SessionDriver,
  query: Query,
  send: () => Promise<Sent>,
  givesWay: boolean,
) => Promise<Sent>;

/** One sending of a statement, and how it ended. */
export interface Exchange extends Partial<Sent> {
  outcome: Outcome;
  error?: unknown;
}

export interface Answered extends Exchange {
  query: Query;
  how: Sending;
  statusBefore: TransactionStatus;
  /** Otherwise it is sent again. */
  isFinal: boolean;
}

/** The seam for what is not the core: it goes along with one attempt, and sees its statements. */
export interface Interceptor {
  /** Before the file is called. */
  begin?(): Promise<void>;
  /** The file is about to get this. */
  given?: (queryInterface: QueryInterface) => void;
  /** Stands between a query of the file's and the router. It may answer by itself. */
  relay?(statements: Statement[], execute: Execute): Promise<unknown>;
  /** The policy has had its say, and the statement is about to go out. */
  beforeSending?(work: SessionDriver, query: Query): Promise<void>;
  observe?: Observer;
  answered?(work: SessionDriver, answer: Answered): void;
  /** Lockstep has committed what it had postponed. */
  committed?(work: SessionDriver): void;
  /** The file has returned. Throws to fail it. */
  returned?(): void;
  /** Goes with the statements that record the file, or take its mark away. */
  closingSql?(): string[];
  /** The file stays half-applied. Writes its mark, and gives the error, unless `usual` is the one. */
  halfApplied?(cause: unknown, isRolledBack: boolean, usual: LockstepError): Promise<LockstepError>;
}

export type Accompany = (attempt: Attempt) => Interceptor;

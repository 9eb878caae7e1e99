import type { QueryInterface } from 'sequelize';
import type { LockstepError } from '../base/errors';
import type { Run } from '../context/run';
import type { TransactionStatus } from '../database/connection';
import type { Query, Sending, SendOutcome, Sent, SessionDriver } from '../database/session-driver';
import type { Database } from '../history/database';
import type { QueryParser } from '../sql/query-parser';
import type { Statement } from '../sql/statement';
import type { Lifetime } from './lifetime';
import type { Mark } from './mark';
import type { Step } from './step';
import type { TransactionState } from './transaction-state';

export type Execute = (statements: Statement[]) => Promise<unknown>;

/** A query on its way to the server. */
export interface Outgoing {
  driver: SessionDriver;
  query: Query;
  how: Sending;
}

/** One sending of a query, and how it ended. */
export interface Answered extends Outgoing, Partial<Sent> {
  outcome: SendOutcome;
  error?: unknown;
  statusBefore: TransactionStatus;
  /** If false, the file does not get this answer: the query is sent again, or the attempt ends. */
  isFinal: boolean;
}

/** The way in which a feature goes along with one attempt and sees its statements, without the core importing it. */
export interface Interceptor {
  /** Before the file is called. */
  begin?(): Promise<void>;
  /** Called with the query interface that the file is about to get. */
  given?(queryInterface: QueryInterface): void;
  /** Stands between a query of the file's and the pool. It may answer by itself. */
  relay?(statements: Statement[], next: Execute): Promise<unknown>;
  /** Stands between the policy's decision and the driver. */
  send?(outgoing: Outgoing, next: () => Promise<Sent>): Promise<Sent>;
  answered?(answer: Answered): void;
  /** Lockstep has committed a transaction of its own. */
  committed?(driver: SessionDriver): void;
  /** The file has returned. Throws to fail it. */
  returned?(): void;
  /** Gives statements to send together with those that record the file, or that take its mark away. */
  closingSql?(): string[];
  /**
   * Called when the file stays half-applied. `write` saves the mark together with any statements that it is given.
   * Gives the error to report.
   */
  halfApplied?(failure: HalfApplied): Promise<LockstepError>;
}

export interface HalfApplied {
  cause: unknown;
  isRolledBack: boolean;
  error: LockstepError;
  write: (statements: string[]) => Promise<void>;
}

/** What an interceptor may know of its attempt. */
export interface AttemptView {
  run: Run;
  database: Database;
  step: Step;
  parser: QueryParser;
  lifetime: Lifetime;
  state: TransactionState;
  mark: Mark;
}

export interface Intercept {
  (attempt: AttemptView): Interceptor;
  /** It also goes along with each batch of a backfill. */
  guardsBatches?: boolean;
}

/**
 * Combines several interceptors into one. The first is nearest to the file. Only the first that has `halfApplied` is
 * asked about a half-applied file.
 */
export function compose(all: Interceptor[]): Required<Interceptor> {
  return {
    async begin() {
      for (const one of all) await one.begin?.();
    },
    given: (queryInterface) => all.forEach((one) => one.given?.(queryInterface)),
    relay: (statements, last) =>
      all.reduceRight<Execute>((next, one) => (passed) => one.relay?.(passed, next) ?? next(passed), last)(statements),
    send: (outgoing, last) => all.reduceRight((next, one) => () => one.send?.(outgoing, next) ?? next(), last)(),
    answered: (answer) => all.forEach((one) => one.answered?.(answer)),
    committed: (driver) => all.forEach((one) => one.committed?.(driver)),
    returned: () => all.forEach((one) => one.returned?.()),
    closingSql: () => all.flatMap((one) => one.closingSql?.() ?? []),
    halfApplied: (failure) =>
      all.find((one) => 'halfApplied' in one)?.halfApplied!(failure) ?? failure.write([]).then(() => failure.error),
  };
}

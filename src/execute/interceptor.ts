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
  /** Otherwise it is sent again. */
  isFinal: boolean;
}

/** The seam for what is not the core: it goes along with one attempt, and sees its statements. */
export interface Interceptor {
  /** Before the file is called. */
  begin?(): Promise<void>;
  /** The file is about to get this. */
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
  /** Goes with the statements that record the file, or take its mark away. */
  closingSql?(): string[];
  /** The file stays half-applied, and `write` keeps its mark with these statements. Gives the error to report. */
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

/** Makes one of several. The first is nearest to the file, and only one may have the word on a half-applied file. */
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

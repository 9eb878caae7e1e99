import type { QueryInterface } from 'sequelize';
import type { Survey } from '../history/survey';
import type { SequelizeCopy } from '../migrations/sequelize-copy';
import type { Attempt, RunContext } from './attempt';
import type { Intercept } from './interceptor';
import type { OtherDatabases } from './other-databases';
import type { Step } from './step';

/** What a backfill borrows from the runner, to make an attempt of each batch. */
export interface BatchTools {
  context: RunContext;
  /** The survey from which the plan was made. */
  survey: Survey;
  Sequelize: SequelizeCopy['Sequelize'];
  others: OtherDatabases;
  /** The run's interceptors that are for batches too. */
  guards: Intercept[];
  queryInterfaceFor(attempt: Attempt): QueryInterface;
}

/**
 * The seam for backfills. It is called with the run lock held, and returns with the lock taken again. It gives the step
 * that records the file, or nothing if another runner has done so.
 */
export type RunBackfill = (step: Step, tools: BatchTools) => Promise<Step | undefined>;

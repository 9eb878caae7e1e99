// What a run and its workers say to each other.
import type { Reading } from '../../config/settings';
import type { Outcome } from '../../context/run';
import type { StopRequest } from '../../context/stop';
import type { Fields, Level } from '../../log/log';
import type { Failure } from './failures';
import type { Tenant } from './tenant';

export type ToWorker =
  /**
   * The settings can hold functions, which cannot be sent to another process. So the worker gets `reading`, from which
   * it reads them as the run did.
   */
  | { type: 'tenant'; tenant: Tenant; reading: Reading; runId: string; showsSql: boolean; timeout?: number }
  | { type: 'stop'; request: StopRequest };

export interface Done {
  type: 'done';
  outcome: Outcome;
  failure?: Failure;
  /** Nothing of this tenant is left in the process, so it can take another. */
  isClean: boolean;
}

export type FromWorker = Done | { type: 'log'; level: Level; fields: Fields; message: string };

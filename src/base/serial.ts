import { ignore } from './errors';

/** Runs tasks one at a time, in the order given. */
export class Serial {
  /** Settles when every task that has been queued so far is done. */
  idle: Promise<unknown> = Promise.resolve();

  run<T>(task: () => Promise<T>): Promise<T> {
    const result = this.idle.then(task);
    this.idle = result.catch(ignore);
    return result;
  }
}

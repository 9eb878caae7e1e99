import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { AttemptOverError, driverErrorOf, ignore, MigrationFailedError } from '../base/errors';
import type { Stop } from '../context/stop';

/** The abort signal of one attempt, and the count of what its file has started. */
export class Lifetime {
  /** It is "recording" from when the file has returned. */
  stage: 'running' | 'recording' | 'aborted' = 'running';
  cause: unknown;
  /** How many queries and transactions the file has started. */
  started = 0;
  /**
   * Says whether an abort may take effect. Once the file has returned and its work has committed, it is recorded
   * whatever happens, since interrupting that would leave it half-applied.
   */
  mayAbort: () => boolean = () => true;
  private signal: () => void = ignore;
  readonly aborted = new Promise<void>((resolve) => (this.signal = resolve));
  private readonly unsettled = new Set<Promise<unknown>>();

  constructor(
    private readonly name: string,
    private readonly stop: Stop,
  ) {}

  get isLive(): boolean {
    return this.stage === 'running';
  }

  /** Ends the attempt whatever the file does: from now on its queries fail. */
  abort(cause: unknown): void {
    // The cause may come twice: as the driver's bare error, and again wrapped after it has passed through the file. The
    // second is kept, since it has the line that sent the query.
    if (this.stage === 'aborted' && this.cause === driverErrorOf(cause)) this.cause = cause;
    if (this.stage === 'aborted' || !this.mayAbort()) return;
    [this.stage, this.cause] = ['aborted', cause];
    this.signal();
  }

  async assertLive(): Promise<void> {
    if (this.isLive) return;
    // Yield before throwing, so that a file that catches the error and retries in a loop cannot starve the clean-up.
    await nextTurn();
    if (this.stage === 'aborted') throw new AttemptOverError(`Lockstep has ended ${this.name}.`);
    const late = new MigrationFailedError(
      `${this.name} sent a query after it had finished, and the query was not run.`,
      'Await everything that the migration starts. It is recorded, so put the missing work in a new migration.',
    );
    this.stop.cancel(late);
    throw new AttemptOverError(late.message);
  }

  /** Aborts, and throws what the file's queries get from now on. */
  async fail(cause: unknown): Promise<never> {
    this.abort(cause);
    await this.assertLive();
    throw cause;
  }

  /** For Lockstep's own SQL in the middle of a file, whose failure the file must not be able to catch. */
  ownWork<T>(work: Promise<T>): Promise<T> {
    return work.catch((error) => this.fail(error));
  }

  /**
   * Keeps the file from being recorded before `work` has settled. It returns a new promise, so that a rejection which
   * the file does not handle is still reported as unhandled.
   */
  track<T>(work: Promise<T>): Promise<T> {
    const settled: Promise<unknown> = work.catch(ignore).finally(() => this.unsettled.delete(settled));
    this.unsettled.add(settled);
    this.started++;
    return work.then();
  }

  /** Waits for all that the file has started, and for all that this starts in turn. */
  async settle(extraMs?: number): Promise<void> {
    for (let seen = -1; seen < this.started;) {
      seen = this.started;
      await Promise.all(this.unsettled);
      // The turn lets an unawaited chain send its next query, and lets Node report a rejection that nobody handled.
      await nextTurn();
      if (extraMs) await sleep(extraMs);
    }
  }
}

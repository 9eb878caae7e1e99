import { type LockstepError, MigrationFailedError, StoppedError, type StopSignal } from '../base/errors';

// A terminal and npm each pass on the same Ctrl-C.
const SAME_SIGNAL_MS = 1000;

/**
 * The two ways in which a run ends early. Once a stop is *requested*, nothing new starts. Once it is *cancelled*,
 * the current migration is ended too.
 */
export class Stop {
  /** The errors of this run's queries, to tell them from a host application's. */
  readonly queryErrors = new WeakSet<object>();
  private signal?: { name: StopSignal; at: number };
  private cancellation?: { reason: unknown; isTimeout: boolean };
  private graceMs = 0;
  private readonly timers: NodeJS.Timeout[] = [];
  private readonly onRequest = new Set<() => void>();
  private readonly onCancel = new Set<(reason: unknown) => void>();

  configure(graceMs: number, timeoutMs: number | undefined): void {
    this.graceMs = graceMs;
    if (!timeoutMs) return;
    const remedy = 'Raise MIGRATE_TIMEOUT, or split the work into smaller migrations.';
    this.later(timeoutMs, () =>
      this.cancel(new MigrationFailedError('The run reached MIGRATE_TIMEOUT.', remedy), true),
    );
  }

  /** A second signal does not wait for the grace period. */
  request(name: StopSignal): void {
    if (this.signal && Date.now() - this.signal.at < SAME_SIGNAL_MS) return;
    this.later(this.signal ? 0 : this.graceMs, () => this.cancel(new StoppedError(name)));
    this.signal ??= { name, at: Date.now() };
    for (const listener of this.onRequest) listener();
  }

  cancel(reason: unknown, isTimeout = false): void {
    if (this.cancellation) return;
    this.cancellation = { reason, isTimeout };
    for (const listener of [...this.onRequest, ...this.onCancel]) listener(reason);
  }

  get isRequested(): boolean {
    return Boolean(this.signal ?? this.cancellation);
  }

  /** `onTimeout` gives the error for MIGRATE_TIMEOUT, which depends on what was being waited for. */
  throwIfRequested(onTimeout?: () => LockstepError): void {
    if (this.cancellation) throw this.cancellation.isTimeout && onTimeout ? onTimeout() : this.cancellation.reason;
    if (this.signal) throw new StoppedError(this.signal.name);
  }

  /** A stop that came too late to matter is no failure, but an error that escaped from a migration is. */
  throwIfCrashed(): void {
    if (this.hasCrashed) throw this.cancellation?.reason;
  }

  /** For a caller that has dealt with such an error, and goes on. */
  forgetCrash(): void {
    if (this.hasCrashed) this.cancellation = undefined;
  }

  private get hasCrashed(): boolean {
    return this.cancellation?.isTimeout === false && !(this.cancellation.reason instanceof StoppedError);
  }

  /** Gives the function that ends the listening. */
  whenCancelled(listener: (reason: unknown) => void): () => void {
    if (this.cancellation) listener(this.cancellation.reason);
    this.onCancel.add(listener);
    return () => this.onCancel.delete(listener);
  }

  /** Gives undefined as soon as a stop is requested. */
  unlessRequested<T>(work: Promise<T>): Promise<T | undefined> {
    return new Promise((resolve, reject) => {
      const giveUp = (): void => resolve(undefined);
      if (this.isRequested) giveUp();
      this.onRequest.add(giveUp);
      void work.then(resolve, reject).finally(() => this.onRequest.delete(giveUp));
    });
  }

  /** Ends early if a stop is requested or, where `until` is given, only when that settles. */
  async sleep(ms: number, until?: Promise<void>): Promise<void> {
    let timer: NodeJS.Timeout | undefined;
    const elapsed = new Promise((resolve) => (timer = setTimeout(resolve, ms)));
    await (until ? Promise.race([elapsed, until]) : this.unlessRequested(elapsed));
    clearTimeout(timer);
  }

  dispose(): void {
    this.timers.forEach(clearTimeout);
  }

  private later(ms: number, action: () => void): void {
    this.timers.push(setTimeout(action, ms).unref());
  }
}

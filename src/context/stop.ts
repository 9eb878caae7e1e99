import { type LockstepError, MigrationFailedError, PendingError, StoppedError, type StopSignal } from '../base/errors';
import { timeLimits } from '../base/time-limits';

interface Limits {
  shutdownGrace: number;
  shutdownLimit?: number;
  timeout?: number;
}

/** A request to stop, as one process passes it on to another. */
export type StopRequest = { signal: StopSignal } | { message: string; remedy: string };

/**
 * The two ways in which a run ends early. Once a stop is *requested*, nothing new starts. Once it is *cancelled*,
 * the current migration is ended too.
 */
export class Stop {
  /** The errors of this run's queries, to tell them from a host application's. */
  readonly queryErrors = new WeakSet<object>();
  /**
   * Is asked before the current migration is cancelled. It returns true if cancelling would leave the migration
   * half-applied, which may then go on until MIGRATE_SHUTDOWN_LIMIT.
   */
  mustFinish: (remainingMs: number) => boolean = () => false;
  private requested?: { reason: LockstepError; isTimeout: boolean };
  private signalledAt?: number;
  private cancellation?: { reason: unknown; isTimeout: boolean };
  private limits: Limits = { shutdownGrace: 0 };
  private readonly timers: NodeJS.Timeout[] = [];
  private readonly onRequest = new Set<() => void>();
  private readonly onCancel = new Set<(reason: unknown) => void>();

  private readonly followers = new Set<(request: StopRequest) => void>();

  configure(limits: Limits): void {
    this.limits = limits;
    if (!limits.timeout) return;
    const remedy = 'Raise MIGRATE_TIMEOUT, or split the work into smaller migrations.';
    this.later(limits.timeout, () =>
      this.begin(new MigrationFailedError('The run reached MIGRATE_TIMEOUT.', remedy), 0, true),
    );
  }

  /** Handles a signal. The first one gives the current migration its grace period, and a second cancels it at once. */
  request(name: StopSignal): void {
    for (const follower of this.followers) follower({ signal: name });
    if (this.signalledAt === undefined) this.begin(new StoppedError(name), this.limits.shutdownGrace, false);
    else if (Date.now() - this.signalledAt >= timeLimits.sameSignal) this.cancel(new StoppedError(name));
    this.signalledAt ??= Date.now();
  }

  /** Nothing new starts, and what is running may take as long as it needs. */
  refuseMore(reason: LockstepError): void {
    for (const follower of this.followers) follower({ message: reason.message, remedy: reason.remedy });
    this.requested ??= { reason, isTimeout: false };
    for (const listener of this.onRequest) listener();
  }

  /**
   * Forwards stop requests to `follower`, which sends them to a tenants' worker. Returns a function that ends the
   * forwarding.
   */
  passOn(follower: (request: StopRequest) => void): () => void {
    this.followers.add(follower);
    return () => this.followers.delete(follower);
  }

  follow(request: StopRequest): void {
    if ('signal' in request) this.request(request.signal);
    else this.refuseMore(new PendingError(request.message, request.remedy));
  }

  private begin(reason: LockstepError, graceMs: number, isTimeout: boolean): void {
    const remainingMs = (this.limits.shutdownLimit ?? 0) - graceMs;
    const cancel = (): void => this.cancel(reason, isTimeout);
    this.requested ??= { reason, isTimeout };
    this.later(graceMs, () =>
      remainingMs > 0 && this.mustFinish(remainingMs) ? this.later(remainingMs, cancel) : cancel(),
    );
    for (const listener of this.onRequest) listener();
  }

  cancel(reason: unknown, isTimeout = false): void {
    if (this.cancellation) return;
    this.cancellation = { reason, isTimeout };
    for (const listener of [...this.onRequest, ...this.onCancel]) listener(reason);
  }

  get isRequested(): boolean {
    return Boolean(this.requested ?? this.cancellation);
  }

  /** `onTimeout` gives the error for MIGRATE_TIMEOUT, which depends on what was being waited for. */
  throwIfRequested(onTimeout?: () => LockstepError): void {
    const stop = this.cancellation ?? this.requested;
    if (stop) throw stop.isTimeout && onTimeout ? onTimeout() : stop.reason;
  }

  /**
   * Throws only if the run was cancelled by an error, such as one that escaped from a migration. A signal or a timeout
   * that arrives when the work is already done is no failure.
   */
  throwIfCrashed(): void {
    if (this.hasCrashed) throw this.cancellation?.reason;
  }

  /** Clears a cancellation by an error, for a caller that has dealt with the error and goes on, as `rehearse` does. */
  forgetCrash(): void {
    if (this.hasCrashed) this.cancellation = undefined;
  }

  private get hasCrashed(): boolean {
    return this.cancellation?.isTimeout === false && !(this.cancellation.reason instanceof StoppedError);
  }

  /** Calls the listener when the run is cancelled, or at once if it has been. Returns a function that removes it. */
  whenCancelled(listener: (reason: unknown) => void): () => void {
    if (this.cancellation) listener(this.cancellation.reason);
    this.onCancel.add(listener);
    return () => this.onCancel.delete(listener);
  }

  /** Returns the work's result, or undefined as soon as a stop is requested. The work itself is not interrupted. */
  unlessRequested<T>(work: Promise<T>): Promise<T | undefined> {
    return new Promise((resolve, reject) => {
      const giveUp = (): void => resolve(undefined);
      if (this.isRequested) giveUp();
      this.onRequest.add(giveUp);
      void work.then(resolve, reject).finally(() => this.onRequest.delete(giveUp));
    });
  }

  /**
   * Sleeps, but wakes early when a stop is requested. If `until` is given, it wakes early when that settles instead.
   */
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

import { timeLimits } from '../../base/time-limits';
import type { Run } from '../../context/run';
import { BAR_REDRAW_MS, barOf, roughly } from '../../log/progress-bar';

/** Says how many tenants are done: in one bar on a terminal, and otherwise in the log. */
export class TenantsReporter {
  private readonly started = Date.now();
  private readonly timer: NodeJS.Timeout;

  constructor(
    private readonly run: Run,
    private readonly total: number,
    private readonly read: () => [done: number, failed: number],
  ) {
    this.timer = setInterval(() => this.show(), run.showProgress ? BAR_REDRAW_MS : timeLimits.progressEvery).unref();
  }

  end(): void {
    clearInterval(this.timer);
    this.run.showProgress?.('');
  }

  private show(): void {
    const [{ log, showProgress }, { total }, [done, failed]] = [this.run, this, this.read()];
    const elapsedMs = Date.now() - this.started;
    const remainingMs = done ? Math.round((elapsedMs * (total - done)) / done) : undefined;
    const parts = [
      `${done} of ${total} tenants`,
      failed && `${failed} failed`,
      remainingMs && `${roughly(remainingMs)} left`,
    ];
    const text = parts.filter(Boolean).join(', ');
    if (showProgress) showProgress(`${barOf(done / total)} ${text}`);
    else log.info('tenants.progress', text, { done, failed, count: total, elapsedMs, remainingMs });
  }
}

import { timeLimits } from '../../base/time-limits';
import type { Run } from '../../context/run';
import { describeBackfill } from '../../context/status';
import { BAR_REDRAW_MS, barOf, roughly } from '../../log/progress-bar';
import { type Cursor, progressOf } from './cursors';

/** Says how far a backfill is: in a bar on a terminal, and otherwise in the log. */
export class BackfillReporter {
  private readonly started = Date.now();
  private readonly rowsAtStart: number;
  private readonly timer: NodeJS.Timeout;

  constructor(
    private readonly run: Run,
    public cursor: Cursor,
  ) {
    this.rowsAtStart = cursor.rows_done;
    this.timer = setInterval(() => this.show(), run.showProgress ? BAR_REDRAW_MS : timeLimits.progressEvery).unref();
  }

  moveTo(cursor: Cursor): void {
    this.cursor = cursor;
  }

  end(): void {
    clearInterval(this.timer);
    this.run.showProgress?.('');
  }

  private show(): void {
    const { log, showProgress } = this.run;
    const progress = progressOf(this.cursor);
    const { rowsDone, rowsEstimate, percent } = progress;
    const [elapsedMs, rowsSince] = [Date.now() - this.started, rowsDone - this.rowsAtStart];
    const remainingMs = rowsSince > 0 ? Math.round((elapsedMs * (rowsEstimate - rowsDone)) / rowsSince) : undefined;
    const text = describeBackfill(progress) + (remainingMs ? `, ${roughly(remainingMs)} left` : '');
    const { name: migration } = this.cursor;
    const fields = { migration, elapsedMs, rowsDone, rowsEstimate, percent, remainingMs };
    if (!showProgress) return log.info('progress', `Still applying ${migration}: ${text}`, fields);
    showProgress(`${barOf(percent / 100)} ${text}`);
  }
}

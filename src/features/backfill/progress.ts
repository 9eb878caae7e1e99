import { timeLimits } from '../../base/time-limits';
import type { Run } from '../../context/run';
import { describeBackfill } from '../../context/status';
import { type Cursor, progressOf } from './cursors';

const BAR = { width: 20, redrawMs: 200 };

/** Says how far a backfill is: in a bar on a terminal, and otherwise in the log. */
export class Progress {
  private readonly started = Date.now();
  private readonly rowsAtStart: number;
  private readonly timer: NodeJS.Timeout;

  constructor(
    private readonly run: Run,
    public cursor: Cursor,
  ) {
    this.rowsAtStart = cursor.rows_done;
    this.timer = setInterval(() => this.show(), run.showProgress ? BAR.redrawMs : timeLimits.progressEvery).unref();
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
    showProgress(`[${'#'.repeat((percent * BAR.width) / 100).padEnd(BAR.width, '-')}] ${text}`);
  }
}

function roughly(ms: number): string {
  const [seconds, minutes] = [Math.ceil(ms / 1000), Math.round(ms / 60_000)];
  if (seconds < 100) return `${seconds} s`;
  return minutes < 100 ? `${minutes} min` : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}

import { timeLimits } from '../../base/time-limits';

const MOST_ROWS = 50_000;
const FACTOR = 4;

/** How many rows the next batch gets. */
export class Pace {
  size: number;
  private quickestMs = Infinity;

  /** It begins with one row, since nothing says yet how long a row takes. */
  constructor(private readonly fixedSize?: number) {
    this.size = fixedSize ?? 1;
  }

  /**
   * The time that a batch should take. If even the quickest batch is slow, as over a slow link, most of that time is
   * overhead. Fewer rows would not help then, so the aim is raised.
   */
  private get aimMs(): number {
    return Math.max(timeLimits.batch, 2 * this.quickestMs);
  }

  /**
   * After this long a batch is rolled back and tried with fewer rows. That happens when the walk comes from rows that
   * are cheap to change to rows that are costly.
   */
  get limitMs(): number {
    return this.fixedSize || this.size === 1 ? Infinity : 5 * this.aimMs;
  }

  took(ms: number): void {
    this.quickestMs = Math.min(this.quickestMs, ms);
    const wanted = this.fixedSize ?? Math.min(Math.round((this.size * this.aimMs) / ms), MOST_ROWS);
    this.size = Math.max(Math.min(wanted, this.size * FACTOR), 1);
  }

  /** Called after a batch was rolled back. A smaller batch is more likely to get past a row that is often locked. */
  shrink(): void {
    this.size = Math.ceil(this.size / FACTOR);
  }
}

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

  /** Where even the quickest batch is slow, as over a slow link, most of its time is not the rows', and fewer would not help. */
  private get aimMs(): number {
    return Math.max(timeLimits.batch, 2 * this.quickestMs);
  }

  /** After this long a batch is rolled back and tried with fewer rows, as when it comes from cheap rows to costly ones. */
  get limitMs(): number {
    return this.fixedSize || this.size === 1 ? Infinity : 5 * this.aimMs;
  }

  took(ms: number): void {
    this.quickestMs = Math.min(this.quickestMs, ms);
    const wanted = this.fixedSize ?? Math.min(Math.round((this.size * this.aimMs) / ms), MOST_ROWS);
    this.size = Math.max(Math.min(wanted, this.size * FACTOR), 1);
  }

  /** After a batch that was rolled back. Smaller ones can get past a row that is often held. */
  shrink(): void {
    this.size = Math.ceil(this.size / FACTOR);
  }
}

import type { PostgresQuery } from './classify';
import { BY_ROUTINE } from './routines';

// Under sequelize-cli too, now() is older than some rows that its query meets, but only by moments.
const STALE_MS = 200;
// As Sequelize writes a Date.
const TIME_OF_DAY = /\d\d:\d\d:\d\d/;

/** In a transaction now() stands still. This follows one file's statements, and says when that would show. */
export class StillClock {
  private readonly stamped = new Set<string>();
  private wasRead = false;
  /** The file has sent a time of its own, which may be later than now(). */
  private isOvertaken = false;

  /** @param stamped are the tables whose new rows get the time without the statement saying so. */
  wouldShow({ kind, text, values, usesClock }: PostgresQuery, stamped: string[], ageMs: number): boolean {
    this.isOvertaken ||= kind === 'rows' && (isTime(text) || (Array.isArray(values) && values.some(isTime)));
    const reads = usesClock || stamped.length > 0;
    const isRepeated = stamped.some((table) => (table === BY_ROUTINE ? this.wasRead : this.stamped.has(table)));
    const shows = isRepeated || (reads && (this.isOvertaken || ageMs > STALE_MS));

    for (const table of stamped) this.stamped.add(table);
    this.wasRead ||= reads;
    return shows;
  }
}

function isTime(value: unknown): boolean {
  return value instanceof Date || (typeof value === 'string' && TIME_OF_DAY.test(value.slice(0, 5000)));
}

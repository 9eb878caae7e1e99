const WIDTH = 20;

export const BAR_REDRAW_MS = 200;

export function barOf(share: number): string {
  return `[${'#'.repeat(share * WIDTH).padEnd(WIDTH, '-')}]`;
}

/** Formats an estimated duration coarsely, as in "40 s" or "2 h 5 min". */
export function roughly(ms: number): string {
  const [seconds, minutes] = [Math.ceil(ms / 1000), Math.round(ms / 60_000)];
  if (seconds < 100) return `${seconds} s`;
  return minutes < 100 ? `${minutes} min` : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}

// A file may say `defaultValue: new Date()` or `createdAt: new Date()`, and so give another time in every database.

const TIME = /(?:(\d{4}-\d\d-\d\d)[ T])?(\d\d:\d\d:\d\d(?:\.\d+)?)(Z|[+-]\d\d(?::\d\d)?)?/g;
// MySQL rounds to seconds.
const LEEWAY_MS = 2000;

export function withoutTimes(text: string): string {
  return text.replace(TIME, '');
}

/**
 * Puts `now` in the place of each time that has passed since the start of a build. The server reads that word as a time too.
 * @param zone is that of a time which names none.
 */
export function withoutTimesSince(started: number, text: string, zone = '+00:00'): string {
  return text.replace(TIME, (whole, day: string | undefined, time: string, offset: string = zone) => {
    const at = Date.parse(`${day}T${time}${offset.length === 3 ? `${offset}:00` : offset}`);
    return at > started - LEEWAY_MS && at < Date.now() + LEEWAY_MS ? 'now' : whole;
  });
}

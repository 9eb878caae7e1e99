// A migration may use `defaultValue: new Date()` or `createdAt: new Date()`, which gives a different time in every
// database that it builds. These functions take such times out of a text, so that two builds can be compared.

const TIME = /(?:(\d{4}-\d\d-\d\d)[ T])?(\d\d:\d\d:\d\d(?:\.\d+)?)(Z|[+-]\d\d(?::\d\d)?)?/g;
// MySQL rounds a time to whole seconds, which can put it just before the start of the build or after its end.
const LEEWAY_MS = 2000;

export function withoutTimes(text: string): string {
  return text.replace(TIME, '');
}

/**
 * Replaces each time between the start of a build and the present with the word `now`, which PostgreSQL also accepts as
 * a time.
 * @param zone is the offset to assume for a time that has none.
 */
export function withoutTimesSince(started: number, text: string, zone = '+00:00'): string {
  return text.replace(TIME, (whole, day: string | undefined, time: string, offset: string = zone) => {
    const at = Date.parse(`${day}T${time}${offset.length === 3 ? `${offset}:00` : offset}`);
    return at > started - LEEWAY_MS && at < Date.now() + LEEWAY_MS ? 'now' : whole;
  });
}

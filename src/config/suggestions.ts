const SUGGESTED = /"(lockstep (?!help\b)[^"]*)"/g;

/** Gives each command that a text suggests the flags that chose this run's database and files, lest it reach others. */
export function withPlaceFlags(text: string, placeFlags: string[]): string {
  return text.replace(SUGGESTED, (_, command: string) => {
    const missing = placeFlags.filter((flag) => !command.split(' ').includes(flag.split(' ')[0]!));
    return `"${[command, ...missing].join(' ')}"`;
  });
}

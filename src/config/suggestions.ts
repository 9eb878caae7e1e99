const SUGGESTED = /"(lockstep (?!help\b)[^"]*)"/g;

/**
 * Adds the flags that chose this run's database and files, such as --env, to each "lockstep …" command that a text
 * suggests. Without them, a user who copies the command could run it on another database.
 */
export function withPlaceFlags(text: string, placeFlags: string[]): string {
  return text.replace(SUGGESTED, (_, command: string) => {
    const missing = placeFlags.filter((flag) => !command.split(' ').includes(flag.split(' ')[0]!));
    return `"${[command, ...missing].join(' ')}"`;
  });
}

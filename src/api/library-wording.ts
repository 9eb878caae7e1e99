// Errors and warnings are worded for the command. A program that calls the library has calls where the command has
// subcommands, and options where it has flags, so its remedies are reworded here.
import { parseArguments } from '../config/arguments';
import { flagOf, OPTIONS } from '../config/definitions';
import type { Level, Log } from '../log/log';
import { OPTION_NAMES } from './library-options';

const CALLS = new Map([
  ['up', 'migrate'],
  ...['undo', 'redo', 'seed', 'status', 'history'].map((name) => [name, name] as const),
]);
const COMMAND_OR_FLAG = /"lockstep ((?:[^"'\\]|'[^']*'|\\')*)"|"[^"]*"|(?<=^|\s)--([a-z-]+)/g;
const SHELL_WORD = /(?:'[^']*'|\\'|[^\s'])+/g;

/**
 * Turns `"lockstep up --resume"` into `migrate({ resume: true })`, and `--as-applied` into `asApplied`. Other text in
 * quotes is a user's value, or a command that the library has no call for, and stays as it is.
 * @param hasCwd is whether the run was given a `cwd`, without which the call would reach another project.
 */
export function forLibrary(text: string, hasCwd: boolean): string {
  return text.replace(COMMAND_OR_FLAG, (whole, command?: string, flag?: string) => {
    const code = command ? callFor(command, hasCwd) : OPTION_NAMES.find((name) => flagOf(name) === flag);
    return code ? `\`${code}\`` : whole;
  });
}

/** The same log, with the remedy of each event reworded. */
export function withLibraryRemedies(log: Log, hasCwd: boolean): Log {
  const at =
    (level: Level): Log[Level] =>
    (event, message, fields) =>
      log[level](
        event,
        message,
        typeof fields?.remedy === 'string' ? { ...fields, remedy: forLibrary(fields.remedy, hasCwd) } : fields,
      );
  return { ...log, info: at('info'), warn: at('warn'), error: at('error') };
}

function callFor(command: string, hasCwd: boolean): string | undefined {
  const args = command.match(SHELL_WORD)!.map((word) => word.replace(/'([^']*)'|\\(')/g, '$1$2'));
  const call = CALLS.get(args[0]!);
  if (!call) return undefined;
  const { words, flags } = parseArguments(args);
  const given = Object.entries({ ...(words[1] && { name: words[1] }), ...flags });
  const options = [...given.map(([name, value]) => optionFor(name, value)), ...(hasCwd ? ['cwd'] : [])];
  return `${call}(${options.length ? `{ ${options.join(', ')} }` : ''})`;
}

/** A remedy never has the URL itself, which holds a password. So the option names the caller's own variable. */
function optionFor(name: string, value: string): string {
  if (name === 'url') return name;
  const { placeholder } = OPTIONS[name as keyof typeof OPTIONS];
  return `${name}: ${placeholder ? `'${value.replace(/['\\]/g, '\\$&')}'` : value}`;
}

import type { ErrorDetails } from '../base/errors';
import { listSome } from './log';

interface Line extends ErrorDetails {
  level: string;
  event: string;
  msg: string;
  remedy?: string;
  index?: number;
  total?: number;
  state?: string;
  note?: string;
  sql?: string[];
  objects?: string[];
  repeats?: boolean;
  exitCode?: number;
}

const COLOURS = { red: 31, green: 32, yellow: 33, dim: 2 };
type Colour = keyof typeof COLOURS;

const STATE_COLOURS: Record<string, Colour> = { applied: 'green', 'half-applied': 'red' };
const STATE_WIDTH = 'half-applied'.length + 2;

/** Turns pino's lines into text for a person. */
export function prettyPrinter(coloured: boolean): (json: string) => string {
  const paint = (colour: Colour, text: string): string => (coloured ? `\x1b[${COLOURS[colour]}m${text}\x1b[0m` : text);
  let inTable = false;

  function statusRow({ state = '', migration, note }: Line): string {
    const header = inTable ? '' : `\n${paint('dim', `${'STATE'.padEnd(STATE_WIDTH)}MIGRATION`)}\n`;
    const cell = paint(STATE_COLOURS[state] ?? 'yellow', state.padEnd(STATE_WIDTH));
    return `${header}${cell}${migration}${note ? paint('dim', `  ${note}`) : ''}`;
  }

  function headline({ level, event, msg, index, total, exitCode }: Line): string {
    if (event === 'summary') return exitCode ? paint('red', msg) : paint('green', msg);
    if (level === 'error') return `${paint('red', 'Error:')} ${msg}`;
    if (level === 'warn' && event !== 'console') return `${paint('yellow', 'Warning:')} ${msg}`;
    if (level === 'debug') return paint('dim', msg);
    return index ? `${paint('dim', `[${String(index).padStart(String(total).length)}/${total}]`)} ${msg}` : msg;
  }

  function particulars({ level, statement, committed, sql, objects, database = {}, stack, remedy }: Line): string {
    const said = Object.entries(database).filter(([key]) => key !== 'message' && key !== 'severity');
    const ownFrames = stack
      ?.split('\n')
      .filter((frame) => !/node_modules|node:|<anonymous>\)|dist\/(?:command|umzug|mysql2)\.js/.test(frame));
    const rows = [
      ['statement', level === 'error' ? statement : undefined],
      ['committed', committed?.join('\n')],
      ['sql', sql?.join('\n')],
      ['also', listSome(objects?.slice(1) ?? [])],
      ...said,
      ['at', ownFrames?.map((frame) => frame.replace(/^ +at /, '')).join('\n')],
      ['what to do', remedy],
    ];
    return rows
      .filter(([, value]) => value)
      .map(
        ([key, value]) => `\n  ${paint('dim', `${key}:`.padEnd(12))}${String(value).replaceAll('\n', '\n'.padEnd(15))}`,
      )
      .join('');
  }

  return (json) => {
    const line = JSON.parse(json) as Line;
    if (line.repeats) return '';
    const isRow = line.event === 'status';
    const text = isRow
      ? statusRow(line) + particulars(line)
      : `${inTable ? '\n' : ''}${headline(line)}${particulars(line)}`;
    inTable = isRow;
    return `${text}\n`;
  };
}

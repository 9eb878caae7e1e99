import { join, sep } from 'node:path';
import { historyRow } from './history-table';
import { COLOURS, type Line, type Paint } from './line';
import { listSome } from './log';
import { statusTable } from './status-table';
import { wrap } from './wrap';

const LABEL_WIDTH = 12;
const MOST_FOR_TENANTS = 20;
const NOT_USERS_CODE = /node_modules|node:|<anonymous>\)/;
// Lockstep's own stack frames are recognised by this path too, since in the image and in a clone its files are not
// under node_modules.
const OWN_FOLDER = join(__dirname, '..', sep);

export interface Looks {
  isColoured?: boolean;
  /** `status` shows every file. */
  isUnfolded?: boolean;
  /** Paths in stack traces are shown relative to this folder. */
  cwd?: string;
}

/** Turns events into text for a person. */
export class PrettyPrinter {
  /** The rows of `status` are held back until the last has arrived, since the column widths depend on all of them. */
  private readonly rows: Line[] = [];
  private previous?: Line;
  /** The warnings and printed lines that have been shown for one tenant, and are not repeated for the others. */
  private readonly said = new Set<string>();

  constructor(private readonly looks: Looks) {}

  private readonly paint: Paint = (colour, text) =>
    this.looks.isColoured ? `\x1b[${COLOURS[colour]}m${text}\x1b[0m` : text;

  /** Gives nothing for a line that is held back, or left out. */
  print(line: Line): string {
    if (this.isOneOfMany(line)) return '';
    const { previous } = this;
    this.previous = line;
    if (line.event === 'history') return historyRow(line, previous, this.paint);
    if (line.event === 'status') this.rows.push(line);
    if (line.event === 'status' || line.repeats) return '';
    if (line.tenant) line = { ...line, index: undefined, msg: `${line.tenant}: ${line.msg}` };
    return `${this.flush()}${this.headline(line)}${this.particulars(line)}\n`;
  }

  /**
   * Whether to leave out a tenant's event. Thousands of tenants may log the same lines, so the pretty output relies on
   * the summary, and shows each warning or printed line only once.
   */
  private isOneOfMany({ tenant, level, event, migration, msg }: Line): boolean {
    if (!tenant || level === 'debug' || event === 'status' || event === 'history') return false;
    if (level !== 'warn' && event !== 'console') return true;
    const gist = `${event} ${event === 'console' ? msg.replaceAll(tenant, '') : migration}`;
    if (this.said.has(gist) || this.said.size >= MOST_FOR_TENANTS) return true;
    this.said.add(gist);
    return false;
  }

  flush(): string {
    return this.rows.length ? statusTable(this.rows.splice(0), this.paint, Boolean(this.looks.isUnfolded)) : '';
  }

  private headline({ level, event, msg, index, total, exitCode }: Line): string {
    const after = (label: string, colour: keyof typeof COLOURS): string =>
      `${this.paint(colour, label)} ${wrap(msg, label.length + 1, 2)}`;
    if (event === 'summary') return this.paint(exitCode ? 'red' : 'green', wrap(msg));
    // What a migration printed is not wrapped or labelled.
    if (event === 'console') return msg;
    if (level === 'error') return after('Error:', 'red');
    if (level === 'warn') return after('Warning:', 'yellow');
    if (level === 'debug') return this.paint('dim', msg);
    return index ? after(`[${String(index).padStart(String(total).length)}/${total}]`, 'dim') : wrap(msg, 0, 2);
  }

  private particulars({ level, statement, committed, sql, objects, database = {}, stack, remedy }: Line): string {
    const said = Object.entries(database).filter(([key]) => key !== 'message' && key !== 'severity');
    const frames = (stack?.split('\n') ?? [])
      .filter((frame) => !NOT_USERS_CODE.test(frame) && !frame.includes(OWN_FOLDER))
      .map((frame) => /^ +at (?:.*? \()?(.*?)\)?$/.exec(frame)?.[1] ?? frame)
      .map((place) => (this.looks.cwd ? place.replace(`${this.looks.cwd}/`, '') : place));
    const rows = [
      ['statement', level === 'error' ? statement : undefined],
      ['committed', committed?.join('\n')],
      ['sql', sql?.join('\n')],
      ['also', listSome(objects?.slice(1) ?? [])],
      ...said,
      ['at', frames.join('\n')],
      ['what to do', remedy],
    ];
    return rows
      .filter(([, value]) => value)
      .map(
        ([key, value]) =>
          `\n  ${this.paint('dim', `${key}: `.padEnd(LABEL_WIDTH))}${wrap(String(value), LABEL_WIDTH + 2)}`,
      )
      .join('');
  }
}

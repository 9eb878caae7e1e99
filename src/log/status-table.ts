import type { Line, Paint } from './line';
import { formatDuration, formatTime } from './log';
import { COLUMNS, wrap } from './wrap';

const HEADS = ['STATE', 'MIGRATION', 'STARTED (UTC)', 'TOOK'];
const FOLD = { from: 12, keepsLast: 3 };

/** `status` for a person. Unless `unfolded`, a long run of applied files shows only its last few. */
export function statusTable(lines: Line[], paint: Paint, unfolded: boolean): string {
  const rows = unfolded ? lines : fold(lines);
  const cellsOf = ({ state = '', migration = '', startedAt, durationMs }: Line): string[] => [
    state,
    migration,
    startedAt ? formatTime(startedAt) : '',
    durationMs === undefined ? '' : formatDuration(durationMs),
  ];
  const all = [HEADS, ...rows.flatMap((row) => (typeof row === 'number' ? [] : [cellsOf(row)]))];
  const widths = HEADS.map((_, at) => all.reduce((widest, cells) => Math.max(widest, cells[at]!.length), 0));
  const fitsAll = widths.reduce((sum, width) => sum + width + 2, -2) <= COLUMNS;
  const aligned = (cells: string[]): string[] =>
    cells.slice(0, fitsAll ? 4 : 3).map((cell, at) => cell.padEnd(widths[at]! + 2));
  const indent = widths[0]! + 2;

  const texts = rows.map((row) => {
    if (typeof row === 'number') return paint('dim', `${'applied'.padEnd(indent)}… ${row} more, which --all shows`);
    const [state = '', ...rest] = aligned(cellsOf(row));
    const colour = row.state === 'applied' ? 'green' : row.state === 'half-applied' ? 'red' : 'yellow';
    const notes = [
      row.state === 'applied' ? undefined : row.note,
      ...(row.committed ?? []).map((sql) => `committed: ${sql}`),
    ];
    const below = notes.flatMap((note) => (note ? `\n${' '.repeat(indent + 2)}${wrap(note, indent + 2)}` : []));
    return paint(colour, state) + rest.join('').trimEnd() + below.join('');
  });
  return `\n${paint('dim', aligned(HEADS).join('').trimEnd())}\n${texts.join('\n')}\n\n`;
}

/** A number stands for so many lines. */
function fold(lines: Line[]): (Line | number)[] {
  const runs: Line[][] = [];
  for (const line of lines) {
    if (line.state === 'applied' && runs.at(-1)?.[0]!.state === 'applied') runs.at(-1)!.push(line);
    else runs.push([line]);
  }
  return runs.flatMap((run) =>
    run.length < FOLD.from ? run : [run.length - FOLD.keepsLast, ...run.slice(-FOLD.keepsLast)],
  );
}

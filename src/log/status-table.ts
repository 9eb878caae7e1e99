import type { Line, Paint } from './line';
import { formatDuration, formatTime } from './log';
import { COLUMNS, wrap } from './wrap';

const HEADS = ['STATE', 'MIGRATION', 'STARTED (UTC)', 'TOOK'];
const GAP = 2;
const FOLD = { from: 12, keepsLast: 3 };

/** Formats `status` as a table. Unless `unfolded` is set, a long run of applied files shows only its last few. */
export function statusTable(lines: Line[], paint: Paint, unfolded: boolean): string {
  const rows = unfolded ? lines : fold(lines);
  const cellsOf = ({ state = '', migration = '', startedAt, durationMs }: Line): string[] => [
    state,
    migration,
    startedAt ? formatTime(startedAt) : '',
    durationMs === undefined ? '' : formatDuration(durationMs),
  ];
  const all = [HEADS, ...rows.flatMap((row) => (typeof row === 'number' ? [] : [cellsOf(row)]))];
  const widthOf = (at: number, most = COLUMNS): number =>
    all.reduce((widest, cells) => (cells[at]!.length <= most ? Math.max(widest, cells[at]!.length) : widest), 0) + GAP;
  const indent = widthOf(0);
  // A name that leaves no room for the date gets a line to itself.
  const widths = [indent, widthOf(1, COLUMNS - indent - widthOf(2)), widthOf(2), widthOf(3)];
  const fitsAll = widths.reduce((sum, width) => sum + width) - GAP <= COLUMNS;
  const aligned = (cells: string[]): string[] =>
    cells
      .slice(0, fitsAll ? 4 : 3)
      .map((cell, at) =>
        cell.length + GAP > widths[at]! ? `${cell}\n${' '.repeat(indent + widths[at]!)}` : cell.padEnd(widths[at]!),
      );

  const texts = rows.map((row) => {
    if (typeof row === 'number') return paint('dim', `${'applied'.padEnd(indent)}… ${row} more, which --all shows`);
    const [state = '', ...rest] = aligned(cellsOf(row));
    const colour = row.state === 'applied' ? 'green' : row.state === 'half-applied' ? 'red' : 'yellow';
    const notes = [
      row.state === 'applied' ? undefined : row.note,
      ...(row.committed ?? []).map((sql) => `committed: ${sql}`),
      row.remedy && `what to do: ${row.remedy}`,
    ];
    const below = notes.flatMap((note) => (note ? `\n${' '.repeat(indent + 2)}${wrap(note, indent + 2)}` : []));
    return paint(colour, state) + rest.join('').trimEnd() + below.join('');
  });
  return `\n${paint('dim', aligned(HEADS).join('').trimEnd())}\n${texts.join('\n')}\n\n`;
}

/** Replaces all but the last few lines of each long run of applied files with the number of lines left out. */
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

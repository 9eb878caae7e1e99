import type { Line, Paint } from './line';
import { formatTime } from './log';

const COLOURS = { applied: 'green', failed: 'red' } as const;

/** Formats one event of `history` for the pretty output. The first event of each run gets a heading. */
export function historyRow(line: Line, previous: Line | undefined, paint: Paint): string {
  const { action = '', migration, note, changedAt, release, runBy, changedByRun } = line;
  const when = changedAt ? `${formatTime(changedAt)} UTC` : 'At an unknown time';
  const heading = [line.tenant, when, release && `release ${release}`, !release && runBy && `by ${runBy}`]
    .filter(Boolean)
    .join(', ');
  const isSameRun =
    previous?.event === 'history' && previous.changedByRun === changedByRun && previous.tenant === line.tenant;
  const colour = COLOURS[action as keyof typeof COLOURS] ?? 'yellow';
  const row = `  ${paint(colour, describeAction(action).padEnd(10))} ${migration}${note ? paint('dim', ` (${note})`) : ''}\n`;
  return isSameRun ? row : `${heading}\n${row}`;
}

/** The table of changes stores "undone", and scripts rely on that. All other output says "reverted". */
export function describeAction(action: string): string {
  return action === 'undone' ? 'reverted' : action;
}

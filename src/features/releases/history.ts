import { describeAction } from '../../log/history-table';
import { look } from '../../commands/look';
import { withDatabase } from '../../commands/with-database';
import type { Run } from '../../context/run';
import type { HistoryEntry } from '../../context/status';
import { appliedUnseen, type Change } from '../../history/changes';
import { count } from '../../log/log';

/** `lockstep history`. It needs no files, so any image can show it. */
export async function history(run: Run): Promise<void> {
  const { log, outcome } = run;
  const changes = await withDatabase(run, async (database) => {
    const { applied } = await look(run, database, []);
    const recorded = await database.store.changes.read();
    return [...recorded, ...appliedUnseen(applied, recorded)];
  });
  outcome.history = changes.map(entryOf);
  for (const { name, ...entry } of outcome.history) {
    const by = entry.release === undefined ? '' : `, by the release ${entry.release}`;
    const note = noteOn(entry);
    log.info('history', `${describeAction(entry.action)} ${name}${note ? ` (${note})` : ''}${by}`, {
      migration: name,
      ...entry,
      note,
    });
  }
  outcome.headline = changes.length ? count(changes.length, 'change') : 'Nothing has been applied here';
}

function entryOf(change: Change): HistoryEntry {
  return {
    name: change.name,
    action: change.action,
    previousState: change.previous_state,
    state: change.state,
    release: change.release_name ?? undefined,
    changedAt: change.changed_at ?? undefined,
    failedWith: change.exit_code ?? undefined,
    changedByRun: change.changed_at ? change.run_id : undefined,
    runBy: change.run_by || undefined,
  };
}

function noteOn({
  action,
  state,
  previousState,
  failedWith,
  changedAt,
}: Omit<HistoryEntry, 'name'>): string | undefined {
  if (action === 'resolved') return `as ${state}; it was ${previousState}`;
  if (action === 'failed') return `exit ${failedWith}, left ${state}`;
  return changedAt ? undefined : 'not by Lockstep';
}

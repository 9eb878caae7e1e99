import { withDatabase } from './with-database';
import { PendingError } from '../base/errors';
import { listMigrations } from '../migrations/folder';
import { count, formatDuration, formatTime, listSome } from '../log/log';
import {
  checkDrift,
  committedIn,
  describeProgress,
  directionOf,
  halfApplied,
  refuseHalfApplied,
} from '../history/checks';
import { findConflicts } from '../history/conflicts';
import { namesOf } from '../history/plan';
import type { MigrationStatus } from '../context/status';
import { isOutstanding, type Migration } from '../history/survey';
import type { Run } from '../context/run';
import { look } from './look';

export async function status(run: Run): Promise<void> {
  const { settings, log, outcome } = run;
  const files = listMigrations(settings, log);
  const [survey, conflicts] = await withDatabase(run, async (database) => {
    const survey = await look(run, database, files);
    return [survey, await findConflicts(survey, database, settings)] as const;
  });
  const { migrations, history } = survey;

  outcome.migrations = [];
  const tally = new Map<string, number>();
  for (const migration of migrations) {
    const { name, ...facts } = statusOf(migration);
    outcome.migrations.push({ name, ...facts });
    const remedy =
      facts.state === 'half-applied' ? halfApplied(migration, directionOf(migration), settings, '').remedy : undefined;
    log.info('status', `${facts.state} ${name}`, { migration: name, ...facts, note: noteOn(migration), remedy });
    tally.set(facts.state, (tally.get(facts.state) ?? 0) + 1);
  }
  outcome.headline = [...tally].map(([state, number]) => `${number} ${state}`).join(', ') || 'No migrations';
  for (const { message, migrations } of conflicts) {
    log.warn('history.doubt', message, { migration: migrations[0]!.name, migrations: namesOf(migrations) });
  }
  if (history.newerFormat) {
    log.warn(
      'journal.newer',
      `The journal has the newer format ${history.newerFormat}, so this shows the history alone.`,
    );
  }

  if (settings.check) refuseHalfApplied(migrations, settings);
  checkDrift(survey, settings, log);
  const pending = namesOf(migrations.filter(isOutstanding));
  if (settings.check && pending.length) {
    throw new PendingError(
      `${count(pending.length, 'migration')} pending: ${listSome(pending)}.`,
      'Run "lockstep up".',
    );
  }
}

function statusOf({ name, state, entry, account }: Migration): MigrationStatus {
  if (!entry?.started_at) return { name, state };
  return {
    name,
    state,
    startedAt: entry.started_at,
    durationMs: entry.duration_ms ?? undefined,
    runBy: entry.run_by,
    ...(state === 'half-applied' && account && { committed: committedIn(account) }),
  };
}

function noteOn({ state, entry, outOfOrder }: Migration): string | undefined {
  if (outOfOrder) return 'older than an applied one';
  if (state === 'changed') return 'edited after it was applied';
  if (state === 'missing') return 'applied, but there is no such file here';
  if (!entry?.started_at) return undefined;
  if (state === 'half-applied') return describeProgress(entry);
  if (state === 'running') return `since ${formatTime(entry.started_at)} UTC, by ${entry.run_by}`;
  return `${formatTime(entry.started_at)} UTC, ${formatDuration(entry.duration_ms ?? 0)}`;
}

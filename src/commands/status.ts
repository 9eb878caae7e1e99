import { withDatabase } from './with-database';
import { PendingError } from '../base/errors';
import { listMigrations } from '../migrations/folder';
import { count, formatDuration, formatTime, listSome } from '../log/log';
import {
  checkAgreement,
  committedIn,
  describeProgress,
  directionOf,
  halfApplied,
  refuseHalfApplied,
} from '../history/checks';
import { findConflicts } from '../history/conflicts';
import { isPostDeploy } from '../history/phases';
import { namesOf } from '../history/plan';
import { type BackfillProgress, describeBackfill, type MigrationStatus } from '../context/status';
import { isOutstanding, type Migration, noteChanges } from '../history/survey';
import type { Run } from '../context/run';
import type { Features } from './features';
import { look } from './look';

export async function status(run: Run, features: Features): Promise<void> {
  const { settings, log, outcome } = run;
  const files = listMigrations(settings, log);
  const [survey, conflicts, backfills] = await withDatabase(run, async (database) => {
    const survey = await look(run, database, files);
    // `look` has read the changes already if a file is missing, or a post-deploy file is pending.
    if (!survey.latestChange) noteChanges(survey, await database.store.changes.read());
    const begun = await (await features.loadBackfills()).begun(database);
    return [survey, await findConflicts(survey, database, settings), begun] as const;
  });
  const { migrations, history } = survey;

  outcome.migrations = [];
  const tally = new Map<string, number>();
  for (const migration of migrations) {
    const { name, ...facts } = statusOf(migration, backfills.get(migration.stem)?.progress);
    outcome.migrations.push({ name, ...facts });
    const remedy =
      facts.state === 'half-applied' ? halfApplied(migration, directionOf(migration), settings, '').remedy : undefined;
    log.info('status', `${facts.state} ${name}`, {
      migration: name,
      ...facts,
      note: noteOn(migration, facts.backfill),
      remedy,
    });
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

  const checked = migrations.filter((migration) => settings.phase !== 'pre' || !isPostDeploy(migration));
  if (settings.check) refuseHalfApplied(checked, settings);
  checkAgreement(survey, settings, log);
  const pending = namesOf(checked.filter(isOutstanding));
  if (settings.check && pending.length) {
    throw new PendingError(
      `${count(pending.length, 'migration')} pending: ${listSome(pending)}.`,
      settings.phase === 'pre' ? 'Run "lockstep up --phase pre".' : 'Run "lockstep up".',
    );
  }
}

function statusOf(migration: Migration, backfill?: BackfillProgress): MigrationStatus {
  const { name, state, entry, account, change } = migration;
  const status = {
    ...{ name, state },
    ...(isPostDeploy(migration) && { postDeploy: true }),
    ...(change?.release_name && { release: change.release_name }),
    ...(backfill && state === 'pending' && { backfill }),
  };
  if (!entry?.started_at) return status;
  return {
    ...status,
    startedAt: entry.started_at,
    durationMs: entry.duration_ms ?? undefined,
    runBy: entry.run_by,
    ...(state === 'half-applied' && account && { committed: committedIn(account) }),
  };
}

function noteOn(migration: Migration, backfill?: BackfillProgress): string | undefined {
  const { state, entry, outOfOrder } = migration;
  const phase = isPostDeploy(migration) ? 'post-deploy' : undefined;
  if (backfill) {
    return `${phase ? `${phase} ` : ''}backfill at ${describeBackfill(backfill)}, as of ${formatTime(backfill.updatedAt)} UTC`;
  }
  if (phase && state === 'pending') return phase;
  if (outOfOrder) return 'older than an applied one';
  if (state === 'changed') return 'changed after it was applied';
  if (state === 'missing') return 'applied, but there is no such file here';
  if (!entry?.started_at) return undefined;
  if (state === 'half-applied') return describeProgress(entry);
  if (state === 'running') return `since ${formatTime(entry.started_at)} UTC, by ${entry.run_by}`;
  return `${formatTime(entry.started_at)} UTC, ${formatDuration(entry.duration_ms ?? 0)}`;
}

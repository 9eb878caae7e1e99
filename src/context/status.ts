/** A "changed" or "missing" migration is applied, but its file has since been edited, or is not in the folder. */
export type MigrationState = 'applied' | 'pending' | 'changed' | 'missing' | 'running' | 'half-applied';

export interface MigrationStatus {
  name: string;
  state: MigrationState;
  /** This and the next two fields come from the journal, so they are set only if Lockstep ran the migration. */
  startedAt?: string;
  durationMs?: number;
  runBy?: string;
  /** For a half-applied migration, the statements that changed something and had committed. */
  committed?: string[];
  /** Whether this is a post-deploy migration, which waits until the rollout is over. */
  postDeploy?: boolean;
  /** The release that applied it. */
  release?: string;
  /** The progress of a backfill that has begun. Its state stays "pending" until its last batch has committed. */
  backfill?: BackfillProgress;
}

export interface BackfillProgress {
  rowsDone: number;
  rowsEstimate: number;
  percent: number;
  /** When its latest batch committed. */
  updatedAt: string;
}

export function describeBackfill({ rowsDone, rowsEstimate, percent }: BackfillProgress): string {
  return `${percent}%, ${rowsDone.toLocaleString('en')} of about ${rowsEstimate.toLocaleString('en')} rows`;
}

/** One thing that was done to a migration. */
export interface HistoryEntry {
  name: string;
  action: 'applied' | 'undone' | 'resolved' | 'baselined' | 'failed';
  previousState: MigrationState;
  state: MigrationState;
  release?: string;
  /** When it was done. This is unknown for a migration that another tool applied. */
  changedAt?: string;
  /** The exit code of a run that failed. */
  failedWith?: number;
  /** The `runId` in that run's log. */
  changedByRun?: string;
  runBy?: string;
  /** Only where tenants were asked for. */
  tenant?: string;
}

/** How one tenant has fared. */
export interface TenantResult {
  name: string;
  /** The tenant's result in words, such as "up to date". The log groups tenants by it. */
  standing: string;
  /** The exit code that a run on this tenant alone would have had. A tenant that was not started has none. */
  exitCode?: number;
  applied: string[];
  reverted: string[];
  /** Only from `status`. */
  pending?: string[];
  halfApplied?: string[];
  error?: string;
  remedy?: string;
}

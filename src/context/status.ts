/** "changed" and "missing" are applied: the file was edited since, or is not here. */
export type MigrationState = 'applied' | 'pending' | 'changed' | 'missing' | 'running' | 'half-applied';

export interface MigrationStatus {
  name: string;
  state: MigrationState;
  /** From the journal, where Lockstep ran it. */
  startedAt?: string;
  durationMs?: number;
  runBy?: string;
  /** Of a half-applied one: the changing statements that had committed. */
  committed?: string[];
  /** It waits until the rollout is over. */
  postDeploy?: boolean;
  /** The release that applied it. */
  release?: string;
  /** Of a backfill that has begun. It is pending until its last batch. */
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
  /** There is none for what another tool applied. */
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
  /** In words, such as "up to date". Tenants are grouped by it. */
  standing: string;
  /** What a run on it alone would have exited with. There is none for a tenant that was not started. */
  exitCode?: number;
  applied: string[];
  reverted: string[];
  /** Only from `status`. */
  pending?: string[];
  halfApplied?: string[];
  error?: string;
  remedy?: string;
}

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
}

import type { Run } from '../context/run';
import type { BackfillProgress } from '../context/status';
import type { RunBackfill } from '../execute/backfills';
import type { Intercept } from '../execute/interceptor';
import type { Database } from '../history/database';
import type { Migration } from '../history/survey';

/** What the commands get of the features, which they do not import. */
export interface Features {
  /** Only a run that has files to run pays for loading them. */
  loadInterceptors(run: Run): Promise<Intercept[]>;
  loadBackfills(): Promise<BackfillFeature>;
  /** Under --as-applied, gives a migration of an undo the file that it was applied from. */
  restore?: (migration: Migration) => void;
}

export interface BackfillFeature {
  run: RunBackfill;
  /** Those that have a cursor, by their names without the extension. */
  begun(database: Database): Promise<Map<string, BegunBackfill>>;
}

export interface BegunBackfill {
  name: string;
  progress: BackfillProgress;
  /** Takes its cursor away. */
  forgetSql: string;
}

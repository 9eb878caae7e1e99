import type { Run } from '../context/run';
import type { BackfillProgress } from '../context/status';
import type { RunBackfill } from '../execute/backfills';
import type { Intercept } from '../execute/interceptor';
import type { Database } from '../history/database';
import type { Migration } from '../history/survey';

/** The parts of `features/` that the commands need. They are passed in, since the core must not import a feature. */
export interface Features {
  /** Loads the interceptors on demand, so that a run with nothing to do does not spend the time. */
  loadInterceptors(run: Run): Promise<Intercept[]>;
  loadBackfills(): Promise<BackfillFeature>;
  /** Under --as-applied, points a migration that is to be undone at the saved copy of the file that was applied. */
  restore?: (migration: Migration) => void;
}

export interface BackfillFeature {
  run: RunBackfill;
  /** The backfills that have a cursor, keyed by their names without the extension. */
  begun(database: Database): Promise<Map<string, BegunBackfill>>;
}

export interface BegunBackfill {
  name: string;
  progress: BackfillProgress;
  /** The statement that deletes the backfill's cursor. */
  forgetSql: string;
}

import type { Log } from '../log/log';
import type { Secrets } from '../log/secrets';
import type { HistoryEntry, MigrationStatus, TenantResult } from './status';
import type { LocalSettings, Settings } from '../config/settings';
import type { Script } from '../migrations/loader';
import type { Stop } from './stop';

/** What a run has done. It fills as the run goes, so that a failure can report it too. */
export interface Outcome {
  applied: string[];
  reverted: string[];
  seeded?: string[];
  /** What a dry run would have done. */
  planned?: string[];
  /** Recorded without being run. */
  recorded?: string[];
  /** The files whose old options were applied as meant, where the project's own Sequelize would not have. */
  legacyOptions?: string[];
  /** The post-deploy files that a pre phase has left. */
  deferred?: string[];
  migrations?: MigrationStatus[];
  history?: HistoryEntry[];
  tenants?: TenantResult[];
  tenantCounts?: { total: number; failed: number; notStarted: number };
  /** For the summary, where the lists do not say it. */
  headline?: string;
}

/** What every command is given. */
export interface Run<S extends LocalSettings = Settings> {
  id: string;
  settings: S;
  log: Log;
  secrets: Secrets;
  stop: Stop;
  outcome: Outcome;
  /** Where a person is at a terminal. Gives nothing at the end of the input. */
  ask?: (question: string) => Promise<string | undefined>;
  /** Where a person is watching: a line that the next one replaces. An empty one takes it away. */
  showProgress?: (line: string) => void;
  /** For a tenant's worker, which has to know what a file may leave in the process. */
  onScriptLoaded?: (script: Script) => void;
}

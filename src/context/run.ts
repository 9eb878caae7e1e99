import type { Log } from '../log/log';
import type { Secrets } from '../log/secrets';
import type { HistoryEntry, MigrationStatus, TenantResult } from './status';
import type { LocalSettings, Settings } from '../config/settings';
import type { Script } from '../migrations/loader';
import type { Stop } from './stop';

/** What a run has done. It is filled in as the run goes, so that a failed run can report it too. */
export interface Outcome {
  applied: string[];
  reverted: string[];
  seeded?: string[];
  /** What a dry run would have done. */
  planned?: string[];
  /** The migrations that `resolve` or `baseline` has recorded without running them. */
  recorded?: string[];
  /** The files whose Sequelize 3 options Lockstep has honoured, though the project's own Sequelize would not have. */
  legacyOptions?: string[];
  /** The post-deploy files that a pre phase has left. */
  deferred?: string[];
  migrations?: MigrationStatus[];
  history?: HistoryEntry[];
  tenants?: TenantResult[];
  tenantCounts?: { total: number; failed: number; notStarted: number };
  /** The summary's message, for a command whose result is not just the number of applied or reverted files. */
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
  /** Asks the user a question, and returns undefined at the end of the input. It is set only on a terminal. */
  ask?: (question: string) => Promise<string | undefined>;
  /** Shows a line that the next call replaces, and that an empty string erases. It is set only on a terminal. */
  showProgress?: (line: string) => void;
  /** Is told of each script that is loaded. A tenants' worker uses it to decide whether its process can be reused. */
  onScriptLoaded?: (script: Script) => void;
}

import type { Settings } from '../config/settings';
import type { Engine } from '../database/engine';
import type { Migration, Survey } from '../history/survey';
import type { MigrationFile } from '../migrations/folder';
import type { Direction, Script } from '../migrations/loader';
import type { TransactionMode } from './policy';

export interface Plan {
  survey: Survey;
  direction: Direction;
  migrations: Migration[];
  /** Files that a plan after this one will apply. They have to load before this one changes anything. */
  laterFiles?: MigrationFile[];
  /** No application uses the database, as in a rehearsal. */
  isScratch?: boolean;
}

/** One file of a plan, loaded. */
export interface Step {
  migration: Migration;
  direction: Direction;
  script: Script;
  /** How much longer to wait for the file's promises to start further work. Native ones need only one turn. */
  settlesMs?: number;
  /** It is one batch of a backfill, whose earlier batches stay. */
  isBatch?: boolean;
  /** For the step that records a backfill: when its batches began, and the statements that go with its record. */
  startedAt?: number;
  closingSql?: string[];
}

export interface StartingMode {
  mode: TransactionMode;
  /** Part of its work has committed in an earlier run, or could do so unseen. */
  hasCommitted?: boolean;
  /** Why it is not atomic. */
  because?: string;
}

/** Chooses a file's transaction mode. What the file itself asks for comes before MIGRATE_TRANSACTION. */
export function startingModeOf({ migration, script }: Step, settings: Settings, engine: Engine): StartingMode {
  const { transaction, externalAccess, isSql } = script;
  const unseen = externalAccess ? { hasCommitted: true, because: `it ${externalAccess}` } : {};
  const never = (because: string): StartingMode => ({ mode: 'never', because, ...unseen });
  if (migration.state === 'half-applied') return { ...never('it is being resumed'), hasCommitted: true };
  if (transaction ?? settings.transaction === 'always') return { mode: 'always', ...unseen };
  if (transaction === false) return never('it opts out of the transaction');
  if (settings.transaction === 'never') return never('MIGRATE_TRANSACTION is never');
  if (!engine.hasTransactionalDdl) return never('MySQL cannot roll back a schema change');
  if (isSql) return { mode: 'always' };
  if (engine.isImpatient) return never("the database's lock_timeout is shorter than a shared transaction may be");
  return { mode: externalAccess ? 'never' : 'auto', ...unseen };
}

import { HalfAppliedError, HistoryMismatchError, type LockstepError } from '../base/errors';
import type { MigrationFile } from '../files/folder';
import { breakages, type Finding, undoDifferences } from './findings';
import { LockWatcher } from './lock-watcher';
import { differences } from './schema';
import type { Stage } from './stage';

/** What came of running one migration up, down and up again. */
export interface Trial {
  upSql: string[];
  undoSql: string[];
  durationMs: number;
  /** The strongest lock that `up` took on each table that was there before. */
  locks: Record<string, string>;
  findings: Finding[];
  /** Why the first `up` failed, in which case there is no verdict. */
  failure?: string;
  /** Whether the schema is now as a plain `up` leaves it. */
  isSound: boolean;
}

export async function tryMigration(stage: Stage, file: MigrationFile): Promise<Trial & { error?: LockstepError }> {
  const { hasTransactionalDdl } = stage.database.engine;
  const before = await stage.schema();
  const watcher = hasTransactionalDdl ? new LockWatcher(before) : undefined;
  const up = await stage.take(file, 'up', watcher?.observe);
  const durationMs = Math.max(up.durationMs - (watcher?.overheadMs ?? 0), 0);
  const trial: Trial = {
    upSql: up.sql,
    undoSql: [],
    durationMs,
    locks: watcher?.locks ?? {},
    findings: [],
    isSound: false,
  };
  if (up.failure) return { ...trial, failure: up.failure.message, error: up.failure };

  const after = await stage.schema();
  const add = (rule: Finding['rule'], message: string, remedy: string): number =>
    trial.findings.push({ rule, object: file.name, message, remedy });
  trial.findings.push(...(watcher?.findings ?? []), ...breakages(before, after));
  // On MySQL it would be true of every migration.
  if (hasTransactionalDdl && up.notAtomic) {
    add(
      'not-atomic',
      `A crash inside it would need a person: ${up.notAtomic}.`,
      'Keep the part that cannot be in a transaction in a small migration of its own, and leave transactions to Lockstep.',
    );
  }

  const undo = await stage.take(file, 'down');
  trial.undoSql = undo.sql;
  if (undo.failure instanceof HistoryMismatchError) {
    add('no-undo', 'It has no "down", so it cannot be reverted.', 'Add one, or accept this rule in the file.');
    return { ...trial, isSound: true };
  }
  if (undo.failure) {
    add(
      'undo-fails',
      undo.failure.message,
      'Correct "down". If it cannot be reverted, remove "down" or accept this rule in the file.',
    );
    return { ...trial, isSound: !(undo.failure instanceof HalfAppliedError) };
  }

  trial.findings.push(...undoDifferences(before, await stage.schema()));
  const again = await stage.take(file, 'up');
  if (again.failure) {
    add(
      'undo-fails',
      `After the undo, "up" does not run again. ${again.failure.message}`,
      'Make "down" remove all that "up" makes, rows included.',
    );
  }
  return { ...trial, isSound: !again.failure && differences(after, await stage.schema()).length === 0 };
}

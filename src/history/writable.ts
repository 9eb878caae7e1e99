// Checks, before any migration runs, that it can be recorded. A migration whose row turned out to be unwritable only
// afterwards would be left half-applied.
import type { Dialect } from '../base/dialect';
import { detailsOf, InputError, messageOf } from '../base/errors';
import type { Column, Engine, Tables } from '../database/engine';

/**
 * The history table's required columns other than `name`. Lockstep can fill only timestamps, so it refuses any other.
 */
export function timestampColumnsOf(columns: Column[], { history }: Tables): string[] {
  const others = columns.filter(({ name, required }) => name !== 'name' && required);
  const unfillable = others.find(({ isTime }) => !isTime);
  if (!unfillable) return others.map(({ name }) => name);
  throw new InputError(
    `The history table ${history} requires a column "${unfillable.name}" that Lockstep cannot fill.`,
    'Give the column a default, or check that MIGRATE_TABLE names the right table.',
  );
}

export function refuseUnfitName(plan: { name: string }[], columns: Column[], dialect: Dialect): void {
  const limit = columns.find(({ name }) => name === 'name')?.maxLength ?? Infinity;
  // sequelize-cli's table on MySQL is utf8mb3, which has no emoji.
  const isNarrow = dialect === 'mysql';
  const unfit = plan.find(({ name }) => name.length > limit || (isNarrow && /[^\0-\uFFFF]/u.test(name)));
  if (!unfit) return;
  throw new InputError(
    `The name ${unfit.name} does not fit the history table, which takes ${limit} characters${isNarrow ? ' and no emoji' : ''}.`,
    'Rename the file.',
    { migration: unfit.name },
  );
}

/** @param historyProof are statements that need the same rights on the history table as the run, but change nothing. */
export async function proveWritable(engine: Engine, historyProof: string[]): Promise<void> {
  const { history, journal } = engine.tables;
  try {
    await engine.sessionDriver.writeMetadata([
      ...historyProof,
      `INSERT INTO ${journal} SELECT * FROM ${journal} WHERE 1 = 0`,
      `UPDATE ${journal} SET state = state WHERE id = ''`,
      `DELETE FROM ${journal} WHERE id = ''`,
    ]);
  } catch (error) {
    const { database } = detailsOf(error);
    if (!database || engine.isBusy(error) || engine.isReadOnly(error)) throw error;
    throw new InputError(
      `This role cannot write the history or the journal: ${messageOf(error)}`,
      `Grant it SELECT, INSERT and DELETE on ${history}, and SELECT, INSERT, UPDATE and DELETE on ${journal} ` +
        '(on PostgreSQL, with USAGE on their schemas).',
      { database },
    );
  }
}

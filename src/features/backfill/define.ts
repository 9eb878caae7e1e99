import type { QueryInterface } from 'sequelize';
import { BACKFILL } from '../../base/backfill-key';
import { type BackfillOptions, type Batch, checkOptions } from './options';

type Direction = (queryInterface: QueryInterface, Sequelize: Batch['Sequelize']) => Promise<unknown>;

/**
 * Gives the `up` and `down` of a migration that changes a table's rows in batches. Lockstep runs it with a cursor, so
 * that each row is done exactly once. Under any other runner, `up` is a plain loop.
 */
export function backfill(given: BackfillOptions): { up: Direction; down: Direction } {
  const options = checkOptions(given);
  const up: Direction = async (queryInterface) => (await import('./plain-loop')).plainLoop(queryInterface, options);
  return { up: Object.assign(up, { [BACKFILL]: options }), down: options.down ?? (() => Promise.resolve()) };
}

import type { QueryInterface, Transaction } from 'sequelize';
import type { KeyedTable, Range } from './keyed-table';
import type { BackfillOptions, Batch } from './options';

/** Calls the file's `batch` for one range, or does what its `set` stands for. */
export function workOn(
  range: Range,
  table: KeyedTable,
  options: BackfillOptions,
  queryInterface: QueryInterface,
  transaction: Transaction,
): Promise<unknown> {
  const Sequelize = queryInterface.sequelize.constructor as Batch['Sequelize'];
  const sql = table.conditionOf(range);
  // Sequelize ignores the key of a literal. Under this one, no condition that a file spreads it into can replace it.
  const where = { lockstepRange: Sequelize.literal(sql) };
  if (options.batch) {
    const rangeFor = (alias: string): string => table.conditionOf(range, alias);
    return options.batch(queryInterface, { where, range: sql, rangeFor, transaction, Sequelize });
  }
  // The operator puts brackets around it, without which an OR in a literal would reach beyond the range.
  const only = options.where && { [Sequelize.Op.and]: [options.where] };
  return queryInterface.bulkUpdate(options.table, options.set!, { ...where, ...only }, { transaction });
}

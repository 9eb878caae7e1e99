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
  // Sequelize ignores the key under which a literal stands. This key is no column's name, so in a file's `{ ...where,
  // id: 5 }` no condition can replace the range.
  const where = { lockstepRange: Sequelize.literal(sql) };
  if (options.batch) {
    const rangeFor = (alias: string): string => table.conditionOf(range, alias);
    return options.batch(queryInterface, { where, range: sql, rangeFor, transaction, Sequelize });
  }
  // Op.and puts parentheses around the file's condition. Without them, an OR in a literal would reach beyond the range.
  const only = options.where && { [Sequelize.Op.and]: [options.where] };
  return queryInterface.bulkUpdate(options.table, options.set!, { ...where, ...only }, { transaction });
}

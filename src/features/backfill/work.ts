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
  // Under an operator, so that a file can spread it into a condition of its own.
  const whereWith = (...more: unknown[]): Batch['where'] => ({ [Sequelize.Op.and]: [Sequelize.literal(sql), ...more] });
  if (options.batch) {
    const rangeFor = (alias: string): string => table.conditionOf(range, alias);
    return options.batch(queryInterface, { where: whereWith(), range: sql, rangeFor, transaction, Sequelize });
  }
  const where = options.where ? whereWith(options.where) : whereWith();
  return queryInterface.bulkUpdate(options.table, options.set!, where, { transaction });
}
